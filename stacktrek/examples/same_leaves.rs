//! A parser that can only call back, as an iterator. Two documents are compared as they are parsed,
//! and neither is read beyond the first difference.

/// Stands for a library's walk: it calls `visit` with each atom of nested lists, such as `(a (b c))`.
fn visit_atoms<'a>(mut text: &'a str, visit: &mut dyn FnMut(&'a str)) -> &'a str {
    loop {
        text = text.trim_start();
        text = match text.chars().next() {
            None => return text,
            Some(')') => return &text[1..],
            Some('(') => visit_atoms(&text[1..], visit),
            Some(_) => {
                let end = text.find(|c: char| c.is_whitespace() || "()".contains(c));
                let (atom, rest) = text.split_at(end.unwrap_or(text.len()));
                visit(atom);
                rest
            }
        };
    }
}

fn first_difference<'a>(one: &'a str, other: &'a str) -> Option<(&'a str, &'a str)> {
    stacktrek::scope(|scope| {
        let atoms =
            |text| scope.generator(move |out| _ = visit_atoms(text, &mut |it| out.yield_(it)));
        atoms(one).zip(atoms(other)).find(|(a, b)| a != b)
    })
}

fn main() {
    println!("{:?}", first_difference("(a (b c) d)", "((a b) (x d))"));
}

#[test]
fn the_shape_does_not_matter() {
    assert_eq!(first_difference("(a (b c) d)", "((a b) (x d))"), Some(("c", "x")));
    assert_eq!(first_difference("(a (b))", "a b"), None);
}
