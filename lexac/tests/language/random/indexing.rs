//! Loops that index a table by `i - first` while they allocate. The C compiler may then keep only an
//! address outside the table, which the collector must not take for garbage.

use fastrand::Rng;

/// Makes garbage of the sizes that the tables have, and so overwrites one that was freed.
pub const CHURN: &str = "
def churn(n: int): int {
  if n > 0 then churn(n - 1) * churn(n - 1) % 7
  else (newref {0, 0}; newref {0, 0, 0, 0}; newref {0, 0, 0, 0, 0, 0}; ~stringMake('0', 6); 1)
}
def unknown(n: int): int { ~listHead(~listRange(n, n)) }
";

/// An integer expression. Its loop is called `name`, and evaluates `step` each time round.
pub fn indexed_loop(rng: &mut Rng, name: &str, step: &str, is_typed: bool) -> String {
    let length = rng.usize(2..7);
    let digits: Vec<_> = (0..length).map(|_| rng.u8(1..10).to_string()).collect();
    let first = rng.choice([40, 2000, -2000, 1 << 33]).unwrap_or(0_i64);
    let index = match rng.u8(..4) {
        0 => format!("first + {} - i", length - 1),
        _ => "i - first".to_owned(),
    };
    let (ty, table, item) = match rng.u8(..6) {
        0 => (
            "~array<int>",
            format!("~arrayMakeInit({length}, {})", digits[0]),
            format!("~arraySet(table, {index}, ~arrayAt(table, {index}) + 1)"),
        ),
        1 => (
            "string",
            format!("~strConcat(\"{}\", \"\")", digits.concat()),
            format!("~stringCharAt(table, {index})"),
        ),
        choice => {
            let update =
                if choice == 2 { format!(" := table[{index}] + 1") } else { String::new() };
            let table = format!("newref {{{}}}", digits.join(", "));
            ("ref<int>", table, format!("(table[{index}]{update})"))
        }
    };
    let signature = match is_typed {
        true => format!("(table: {ty}, first: int, i: int, last: int, sum: int): int"),
        false => "(table, first, i, last, sum)".to_owned(),
    };
    format!(
        "(rec def {name}{signature} {{\nif i >= last then sum\n\
         else (churn(5 + i % 2); {name}(table, first, i + 1, last, 3 * sum + {step} + {item})) }};\n\
         val from = unknown({first});\n\
         {name}({table}, unknown({first}), from, from + unknown({length}), 0))"
    )
}
