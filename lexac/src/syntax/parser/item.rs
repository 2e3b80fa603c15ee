//! The top level of a file.

use super::{Parsed, Parser};
use crate::diagnostic::{Diagnostic, did_you_mean};
use crate::syntax::ast::{
    Binder, Constructor, Definition, Effect, File, Function, Name, Operation, TypeDefinition,
};
use crate::syntax::lexer::Kind;
use crate::syntax::literal;

impl Parser<'_> {
    /// file = item*
    pub(super) fn file(&mut self) -> File {
        let mut file = File::default();
        while !self.is(Kind::End) && !self.diagnostics.is_full() {
            let start = self.at;
            if self.item(&mut file).is_err() {
                self.skip_item(start);
            }
        }
        File { signs: self.signs, ..file }
    }

    /// item = "def" fundef | constant | effect | "type" typedef ("and" typedef)*
    ///      | "open" string | "open_c_header" string
    fn item(&mut self, file: &mut File) -> Parsed<()> {
        if self.eat(Kind::Def) {
            let definition = self.fundef()?;
            let Function { type_params, result, .. } = &definition.function;
            self.signs.own |=
                result.is_none() || type_params.iter().any(|it| !it.text.starts_with('\''));
            file.functions.push(definition);
        } else if self.eat(Kind::Val) {
            file.functions.push(self.constant()?);
        } else if self.is(Kind::Effect) || self.is_word(0, "exceptional") {
            file.effects.push(self.effect()?);
        } else if self.eat(Kind::Type) {
            file.types.push(self.typedef()?);
            while self.eat(Kind::And) {
                file.types.push(self.typedef()?);
            }
        } else if self.eat(Kind::Open) {
            file.opens.push(self.path()?);
        } else if self.eat(Kind::OpenCHeader) {
            file.c_headers.push(self.path()?);
        } else {
            let hint = match self.slice(self.span()) {
                "fn" | "fun" | "func" | "function" | "rec" => Some("a function starts with `def`"),
                "var" | "let" | "const" => {
                    Some("there are no global variables; a constant starts with `val`")
                }
                "import" | "include" | "use" => Some("a file is included with `open \"file.lx\"`"),
                ";" => Some("no `;` follows a top-level item"),
                "}" => Some("this `}` closes nothing"),
                _ => None,
            };
            let keywords = ["def", "effect", "exceptional", "type", "open", "open_c_header"];
            let hint = hint.map(str::to_owned).or(did_you_mean(self.slice(self.span()), keywords));
            let error =
                self.unexpected("`def`, `val`, `effect`, `type` or `open`").maybe_hint(hint);
            return Err(self.fail(error));
        }
        Ok(())
    }

    fn path(&mut self) -> Parsed<Name> {
        let span = self.expect(Kind::String)?;
        let bytes = literal::string(self.slice(span), span, self.legacy_bytes, self.diagnostics);
        let text = String::from_utf8_lossy(&bytes).into_owned();
        if text.is_empty() || text.contains(char::is_control) {
            let message = "a file's name cannot be empty or hold control characters";
            return Err(self.fail(Diagnostic::error(span, message)));
        }
        Ok(Name { text, span })
    }

    /// constant = "val" binder "=" expr ";"?
    fn constant(&mut self) -> Parsed<Definition> {
        let Binder { name, annotation: result } = self.binder()?;
        self.expect_in(Kind::Equals, "val x = …")?;
        let (type_params, captures, brackets, params) = Default::default();
        let function =
            Function { type_params, captures, brackets, params, result, body: self.expr()? };
        self.eat(Kind::Semicolon);
        Ok(Definition { name, function, is_constant: true })
    }

    /// fundef = name type_params angled_captures? function
    ///
    /// `<h>` is read as type parameters. The resolver knows the spelling, and so whether it is.
    pub(super) fn fundef(&mut self) -> Parsed<Definition> {
        let name = self.name()?;
        let has_captures = self
            .past_captures(0)
            .is_some_and(|end| end == 2 || (0..end).any(|at| self.peek(at) == Kind::Semicolon));
        let type_params = if has_captures { Vec::new() } else { self.type_params()? };
        let captures = if self.is(Kind::Less) { self.angled_captures()? } else { Vec::new() };
        let function = Function { type_params, ..self.function(captures)? };
        Ok(Definition { name, function, is_constant: false })
    }

    /// function = bracket_params "(" binder*, ")" (":" type)? block
    pub(super) fn function(&mut self, captures: Vec<Name>) -> Parsed<Function> {
        Ok(Function {
            type_params: Vec::new(),
            captures,
            brackets: self.bracket_params()?,
            params: self.parenthesized(Self::binder)?,
            result: self.annotation()?,
            body: self.block()?,
        })
    }

    /// binder = name (":" type)?
    pub(super) fn binder(&mut self) -> Parsed<Binder> {
        Ok(Binder { name: self.name()?, annotation: self.annotation()? })
    }

    /// effect = "exceptional"? "effect" Name type_params "{" operation* "}"
    fn effect(&mut self) -> Parsed<Effect> {
        let exceptional = self.eat_word("exceptional");
        self.expect(Kind::Effect)?;
        let name = self.capital_name()?;
        let type_params = self.type_params()?;
        self.expect(Kind::LeftBrace)?;
        let mut operations = Vec::new();
        while !self.eat(Kind::RightBrace) {
            operations.push(self.operation()?);
        }
        Ok(Effect { name, exceptional, type_params, operations })
    }

    /// operation = "dcl"? name (type_params ":" type)?
    fn operation(&mut self) -> Parsed<Operation> {
        if self.eat(Kind::Dcl) {
            self.signs.own = true;
        } else if self.is(Kind::Name) {
            self.signs.published = true;
        } else {
            return Err(self.expected_in("`dcl` or `}`", "effect State { dcl get dcl put }"));
        }
        let (name, type_params) = (self.name()?, self.type_params()?);
        Ok(Operation { name, type_params, signature: self.annotation()? })
    }

    /// typedef = name type_params ("[" name "]")? "=" "|"? ctor ("|" ctor)*
    fn typedef(&mut self) -> Parsed<TypeDefinition> {
        let (name, type_params) = (self.name()?, self.type_params()?);
        let mut variable = None;
        if self.eat(Kind::LeftBracket) {
            variable = Some(self.name()?);
            self.expect_in(Kind::RightBracket, "type stream<a>[c] = …")?;
        }
        self.expect(Kind::Equals)?;
        self.eat(Kind::Bar);
        let mut constructors = vec![self.ctor()?];
        while self.eat(Kind::Bar) {
            constructors.push(self.ctor()?);
        }
        Ok(TypeDefinition { name, type_params, variable, constructors })
    }

    /// ctor = Name ("of" type ("*" type)* | "(" type*, ")")?
    fn ctor(&mut self) -> Parsed<Constructor> {
        let name = self.capital_name()?;
        let (mut fields, has_of) = (Vec::new(), self.eat(Kind::Of));
        while has_of && (fields.is_empty() || self.eat(Kind::Star)) {
            fields.push(self.type_()?);
        }
        if !has_of && self.is(Kind::LeftParen) {
            self.signs.own = true;
            fields = self.parenthesized(Self::type_)?;
        }
        Ok(Constructor { name, fields, has_of })
    }
}
