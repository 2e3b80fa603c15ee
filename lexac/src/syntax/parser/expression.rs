//! Operators, applications and atoms.

use super::{Parsed, Parser};
use crate::diagnostic::Diagnostic;
use crate::ir::BinaryOp;
use crate::primitive::Primitive;
use crate::syntax::ast::{BracketArg, Expr, ExprKind, Literal, Name, Operator};
use crate::syntax::lexer::Kind;
use crate::syntax::literal;

const IF: &str = "if … then … else …";

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Binding {
    Any,
    And,
    Or,
    Comparison,
    BitOr,
    BitXor,
    BitAnd,
    Shift,
    Sum,
    Product,
}

fn operator(kind: Kind) -> Option<(Operator, Binding)> {
    let (op, binding) = match kind {
        Kind::AndAnd => return Some((Operator::And, Binding::And)),
        Kind::OrOr => return Some((Operator::Or, Binding::Or)),
        Kind::Bar => return Some((Operator::Bits(Primitive::BitOr), Binding::BitOr)),
        Kind::Caret => return Some((Operator::Bits(Primitive::BitXor), Binding::BitXor)),
        Kind::Ampersand => return Some((Operator::Bits(Primitive::BitAnd), Binding::BitAnd)),
        Kind::EqualEqual => (BinaryOp::Equal, Binding::Comparison),
        Kind::NotEqual => (BinaryOp::NotEqual, Binding::Comparison),
        Kind::Less => (BinaryOp::Less, Binding::Comparison),
        Kind::LessEqual => (BinaryOp::LessOrEqual, Binding::Comparison),
        Kind::Greater => (BinaryOp::Greater, Binding::Comparison),
        Kind::GreaterEqual => (BinaryOp::GreaterOrEqual, Binding::Comparison),
        Kind::Plus => (BinaryOp::Add, Binding::Sum),
        Kind::Minus => (BinaryOp::Subtract, Binding::Sum),
        Kind::Star => (BinaryOp::Multiply, Binding::Product),
        Kind::Slash => (BinaryOp::Divide, Binding::Product),
        Kind::Percent => (BinaryOp::Remainder, Binding::Product),
        _ => return None,
    };
    Some((Operator::Strict(op), binding))
}

impl Parser<'_> {
    /// expr = operand (binop operand)*
    pub(super) fn expr(&mut self) -> Parsed<Expr> {
        Ok(self.binary(Binding::Any)?.0)
    }

    /// Reads operators that bind tighter than `floor`. Also gives the binding of the outermost.
    fn binary(&mut self, floor: Binding) -> Parsed<(Expr, Option<Binding>)> {
        self.nested(|parser| parser.chain(|parser| parser.operators(floor)))
    }

    /// A shift is two tokens, as `>>` may also end two types.
    fn operator(&self) -> Option<(Operator, Binding)> {
        let shift = match [self.peek(0), self.peek(1)] {
            [Kind::Less, Kind::Less] if self.is_adjacent(1) => Primitive::ShiftLeft,
            [Kind::Greater, Kind::Greater] if self.is_adjacent(1) => Primitive::ShiftRight,
            [kind, _] => return operator(kind),
        };
        Some((Operator::Bits(shift), Binding::Shift))
    }

    fn operators(&mut self, floor: Binding) -> Parsed<(Expr, Option<Binding>)> {
        let start = self.span();
        let mut left = self.operand()?;
        let mut outermost = None;
        while let Some((op, binding)) = self.operator().filter(|found| found.1 > floor) {
            if binding == Binding::Comparison && outermost == Some(binding) {
                let error = Diagnostic::error(self.span(), "comparisons cannot be chained");
                return Err(self.fail(error.hint("write `a < b && b < c`, or add parentheses")));
            }
            self.link()?;
            let op_span = self.advance();
            self.at += usize::from(binding == Binding::Shift);
            let (right, inner) = self.binary(binding)?;
            if op == Operator::And && [outermost, inner].contains(&Some(Binding::Or)) {
                let message = "`&&` and `||` are mixed, and in Lexa `||` binds tighter";
                let hint = "`a && b || c` means `a && (b || c)`: add parentheses";
                self.diagnostics.push(Diagnostic::warning(op_span, message).hint(hint));
            }
            left = self.node(start, ExprKind::Binary(op, Box::new(left), Box::new(right)));
            outermost = Some(binding);
        }
        Ok((left, outermost))
    }

    /// operand = "!" expr | "-" operand | if | "fun" function | "newref" "{" seq*, "}"
    ///         | construct | "[" seq*, "]" | match | handle | raise | resume | discard | region | try
    ///         | par | rec | declaration ";" seq | assignment
    pub(super) fn operand(&mut self) -> Parsed<Expr> {
        let start = self.span();
        // A name after `discard` or `region` may be the `in` of a `par`.
        let name_follows = self.peek(1) == Kind::Name && !self.is_word(1, "in");
        let rule: fn(&mut Self) -> Parsed<ExprKind> = match self.peek(0) {
            Kind::Not => Self::not,
            Kind::Minus if !matches!(self.peek(1), Kind::Integer | Kind::Float) => Self::negate,
            Kind::If => Self::if_,
            Kind::Fun => Self::fun,
            Kind::Newref => Self::newref,
            Kind::CapitalName => return self.construct(),
            Kind::LeftBracket => Self::list_literal,
            Kind::Match => Self::match_,
            Kind::Handle => Self::handle,
            Kind::Raise => Self::raise,
            Kind::Resume | Kind::ResumeFinal => Self::resume,
            Kind::Rec => Self::rec,
            _ if self.starts_declaration() => return self.seq(),
            _ if self.is_word(0, "discard") && name_follows => Self::discard,
            _ if self.is_word(0, "region") && (name_follows || self.binds_in(Kind::LeftBrace)) => {
                Self::region
            }
            _ if self.is_word(0, "par") && (name_follows || self.binds_in(Kind::Equals)) => {
                Self::par
            }
            _ if self.is_word(0, "try") && self.peek(1) == Kind::LeftBrace => Self::try_,
            _ => return self.assignment(),
        };
        let kind = rule(self)?;
        Ok(self.node(start, kind))
    }

    /// Whether the next word declares the name `in`, going by the token after that.
    fn binds_in(&self, after: Kind) -> bool {
        self.is_word(1, "in") && self.peek(2) == after
    }

    /// "!" expr, which takes in comparisons but not `||`
    fn not(&mut self) -> Parsed<ExprKind> {
        self.advance();
        Ok(ExprKind::Not(Box::new(self.binary(Binding::Or)?.0)))
    }

    /// "-" operand
    fn negate(&mut self) -> Parsed<ExprKind> {
        self.advance();
        Ok(ExprKind::Negate(Box::new(self.nested(Self::operand)?)))
    }

    /// if = ("if" seq "then" seq "else")+ expr
    fn if_(&mut self) -> Parsed<ExprKind> {
        let mut arms = Vec::new();
        while self.is(Kind::If) {
            let keyword = self.advance();
            let condition = self.seq()?;
            self.expect_in(Kind::Then, IF)?;
            let consequence = self.seq()?;
            if matches!(self.peek(0), Kind::RightBrace | Kind::RightParen) {
                let error = self.unexpected("`else`").note(keyword, "this `if` has no `else`");
                return Err(self.fail(error.hint("every `if` has one: `else 0` does nothing")));
            }
            self.expect_in(Kind::Else, IF)?;
            arms.push((condition, consequence));
        }
        Ok(ExprKind::If { arms, otherwise: Box::new(self.expr()?) })
    }

    /// "fun" angled_captures? function
    fn fun(&mut self) -> Parsed<ExprKind> {
        self.advance();
        let captures = self.captures_if_published()?;
        Ok(ExprKind::Function(Box::new(self.function(captures)?)))
    }

    /// "newref" "{" seq*, "}"
    fn newref(&mut self) -> Parsed<ExprKind> {
        self.advance();
        Ok(ExprKind::NewRef(self.list(Kind::LeftBrace, Kind::RightBrace, Self::seq)?))
    }

    /// construct = Name ("::" "[" type*, "]")? ("(" seq*, ")")?
    fn construct(&mut self) -> Parsed<Expr> {
        let (start, name, type_args) =
            (self.span(), self.capital_name()?, self.after_colons(Self::type_)?);
        let kind = match self.is(Kind::LeftParen) {
            true => ExprKind::Construct(name, self.parenthesized(Self::seq)?),
            false => ExprKind::Constructor(name),
        };
        Ok(Expr { type_args, ..self.node(start, kind) })
    }

    /// "[" seq*, "]"
    fn list_literal(&mut self) -> Parsed<ExprKind> {
        Ok(ExprKind::List(self.list(Kind::LeftBracket, Kind::RightBracket, Self::seq)?))
    }

    /// rec = "rec" "def" fundef ("and" fundef)* ";" expr
    fn rec(&mut self) -> Parsed<ExprKind> {
        let group = self.declaration()?;
        self.end_declaration()?;
        Ok(ExprKind::Sequence(vec![group], Box::new(self.expr()?)))
    }

    /// assignment = app | name ":=" expr | app "[" seq "]" ":=" expr
    fn assignment(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let target = self.app()?;
        if !self.eat(Kind::Assign) {
            return Ok(target);
        }
        let kind = match target.kind {
            ExprKind::Name(text) => {
                let var = Name { text, span: target.span };
                Some(ExprKind::Assign { var, value: Box::new(self.expr()?) })
            }
            ExprKind::Brackets(block, args) => match <[_; 1]>::try_from(args) {
                Ok([BracketArg::Expr(index)]) => {
                    let (index, value) = (Box::new(index), Box::new(self.expr()?));
                    Some(ExprKind::Store { block, index, value })
                }
                _ => None,
            },
            _ => None,
        };
        let message = "only a `var` or a word such as `block[0]` can be assigned to";
        let kind = kind.ok_or_else(|| self.fail(Diagnostic::error(target.span, message)))?;
        Ok(self.node(start, kind))
    }

    /// app = atom | app "(" seq*, ")" | app "[" (seq | captures)*, "]"
    ///     | app "::" "[" type*, "]" | app instantiated_call
    pub(super) fn app(&mut self) -> Parsed<Expr> {
        self.chain(|parser| {
            let start = parser.span();
            let mut app = parser.atom()?;
            while let [Kind::LeftParen | Kind::LeftBracket, _]
            | [Kind::Colon, Kind::Colon | Kind::LeftBracket] =
                [parser.peek(0), parser.peek(1)]
            {
                if parser.is_at_colons() {
                    app.type_args.extend(parser.after_colons(Self::type_)?);
                    continue;
                }
                parser.link()?;
                let kind = if parser.is(Kind::Colon) {
                    parser.instantiated_call(app)?
                } else if parser.is(Kind::LeftParen) {
                    ExprKind::Call(Box::new(app), parser.parenthesized(Self::seq)?)
                } else {
                    let args =
                        parser.list(Kind::LeftBracket, Kind::RightBracket, Self::bracket_arg)?;
                    ExprKind::Brackets(Box::new(app), args)
                };
                app = parser.node(start, kind);
            }
            Ok(app)
        })
    }

    fn bracket_arg(&mut self) -> Parsed<BracketArg> {
        let start = self.span();
        if self.is(Kind::LeftBrace) {
            Ok(BracketArg::Captures(self.captures()?, self.since(start)))
        } else {
            Ok(BracketArg::Expr(self.seq()?))
        }
    }

    /// atom = name | ~name | literal | "-"? float | string | "(" seq? ")"
    pub(super) fn atom(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let text = self.slice(start);
        let kind = if let Some(literal) = self.literal() {
            ExprKind::Literal(literal)
        } else if let Some(float) = self.float() {
            ExprKind::Float(float)
        } else if self.eat(Kind::Name) {
            ExprKind::Name(text.to_owned())
        } else if self.eat(Kind::Primitive) {
            ExprKind::Primitive(text[1..].to_owned())
        } else if self.eat(Kind::String) {
            ExprKind::String(literal::string(text, start, self.legacy_bytes, self.diagnostics))
        } else if self.is(Kind::LeftParen) && self.peek(1) == Kind::RightParen {
            self.at += 2;
            self.signs.published = true;
            ExprKind::Literal(Literal::Unit)
        } else if self.eat(Kind::LeftParen) {
            let inner = self.seq()?;
            self.close(start, Kind::RightParen, "`;` or `)`")?;
            return Ok(inner);
        } else {
            let hint = match (self.previous().kind, self.peek(0)) {
                (Kind::LeftBrace, Kind::RightBrace) => Some("write `0` where no value matters"),
                (Kind::Comma, Kind::RightParen | Kind::RightBrace | Kind::RightBracket) => {
                    Some("remove the last comma")
                }
                (_, Kind::TypeVariable) => Some("a string goes between double quotes"),
                (_, Kind::LeftBrace) => Some("group a sequence with parentheses: `(a; b)`"),
                (_, Kind::Def) => Some("a local function starts with `rec def`"),
                _ => None,
            };
            return Err(
                self.fail(self.unexpected("an expression").maybe_hint(hint.map(Into::into)))
            );
        };
        Ok(self.node(start, kind))
    }

    /// literal = "-"? integer | character | "true" | "false"
    pub(super) fn literal(&mut self) -> Option<Literal> {
        let negative = self.is(Kind::Minus) && self.peek(1) == Kind::Integer;
        let token = self.token(negative.into());
        let (text, span) = (self.slice(token.span), token.span);
        let literal = match token.kind {
            Kind::Integer => {
                Literal::Integer(literal::integer(text, negative, span, self.diagnostics))
            }
            Kind::Character => Literal::Character(literal::character(
                text,
                span,
                self.legacy_bytes,
                self.diagnostics,
            )),
            Kind::True | Kind::False => Literal::Boolean(token.kind == Kind::True),
            _ => return None,
        };
        self.at += 1 + usize::from(negative);
        Some(literal)
    }

    fn float(&mut self) -> Option<f64> {
        let negative = self.is(Kind::Minus);
        let token = Some(self.token(negative.into())).filter(|token| token.kind == Kind::Float)?;
        let magnitude: f64 = self.slice(token.span).parse().ok()?;
        self.at += 1 + usize::from(negative);
        Some(if negative { -magnitude } else { magnitude })
    }
}
