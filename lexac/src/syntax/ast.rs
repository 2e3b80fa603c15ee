//! One file as it was written.

use crate::ir::BinaryOp;
use crate::source::Span;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Debug, Default)]
pub struct File {
    pub functions: Vec<Definition>,
    pub effects: Vec<Effect>,
    pub types: Vec<TypeDefinition>,
    pub opens: Vec<Name>,
    pub c_headers: Vec<Name>,
}

#[derive(Debug)]
pub struct Definition {
    pub name: Name,
    pub function: Function,
}

#[derive(Debug)]
pub struct Function {
    pub type_params: Vec<Name>,
    pub brackets: Vec<BracketParam>,
    pub params: Vec<Binder>,
    pub result: Option<Type>,
    pub body: Expr,
}

impl Function {
    pub fn is_annotated(&self) -> bool {
        !self.type_params.is_empty()
            || !self.brackets.is_empty()
            || self.result.is_some()
            || self.params.iter().any(|param| param.annotation.is_some())
    }
}

#[derive(Debug)]
pub struct Binder {
    pub name: Name,
    pub annotation: Option<Type>,
}

/// A label parameter if it has an effect, else a capability variable.
#[derive(Debug)]
pub struct BracketParam {
    pub name: Name,
    pub effect: Option<Applied>,
}

#[derive(Debug)]
pub struct Effect {
    pub name: Name,
    pub exceptional: bool,
    pub type_params: Vec<Name>,
    pub operations: Vec<Operation>,
}

#[derive(Debug)]
pub struct Operation {
    pub name: Name,
    pub type_params: Vec<Name>,
    pub signature: Option<Type>,
}

#[derive(Debug)]
pub struct TypeDefinition {
    pub name: Name,
    pub type_params: Vec<Name>,
    /// The capability variable in `type stream[c] = …`.
    pub variable: Option<Name>,
    pub constructors: Vec<Constructor>,
}

impl TypeDefinition {
    pub fn is_annotated(&self) -> bool {
        let mut fields = self.constructors.iter().flat_map(|constructor| &constructor.fields);
        !self.type_params.is_empty() || self.variable.is_some() || fields.any(Option::is_some)
    }
}

#[derive(Debug)]
pub struct Constructor {
    pub name: Name,
    /// `None` for each field after `of`, which holds anything.
    pub fields: Vec<Option<Type>>,
}

#[derive(Debug)]
pub struct Type {
    pub captures: Option<Vec<Name>>,
    pub kind: TypeKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum TypeKind {
    Named(Applied),
    Handler(Applied),
    Function { brackets: Vec<BracketParam>, params: Vec<Type>, result: Box<Type> },
    Continuation { argument: Box<Type>, answer: Box<Type> },
}

/// A type's or an effect's name, with its type arguments.
#[derive(Debug)]
pub struct Applied {
    pub name: Name,
    pub args: Vec<Type>,
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind {
    Literal(Literal),
    Float(f64),
    String(Vec<u8>),
    Name(String),
    /// Without its `~`.
    Primitive(String),
    Function(Box<Function>),
    Sequence(Vec<Statement>, Box<Expr>),
    If {
        arms: Vec<(Expr, Expr)>,
        otherwise: Box<Expr>,
    },
    Binary(Operator, Box<Expr>, Box<Expr>),
    Not(Box<Expr>),
    Negate(Box<Expr>),
    Call(Box<Expr>, Vec<Expr>),
    /// An index or an instantiation: that depends on what the first operand names.
    Brackets(Box<Expr>, Vec<BracketArg>),
    Assign {
        var: Name,
        value: Box<Expr>,
    },
    Store {
        block: Box<Expr>,
        index: Box<Expr>,
        value: Box<Expr>,
    },
    NewRef(Vec<Expr>),
    Construct(Name, Vec<Expr>),
    Match {
        subject: Box<Expr>,
        arms: Vec<(Pattern, Expr)>,
    },
    Region(Name, Box<Expr>),
    Handle {
        body: Box<Expr>,
        handlers: Vec<Handler>,
    },
    Raise {
        handler: Box<Expr>,
        operation: Name,
        args: Vec<Expr>,
    },
    Resume {
        continuation: Box<Expr>,
        with: Box<Expr>,
        is_computation: bool,
        is_final: bool,
    },
    Discard(Box<Expr>),
    Try {
        body: Box<Expr>,
        cleanup: Box<Expr>,
    },
    Par {
        branches: Vec<(Name, Expr)>,
        body: Box<Expr>,
    },
    /// Stands for text whose error has been reported.
    Invalid,
}

#[derive(Clone, Copy, Debug)]
pub enum Literal {
    Integer(i64),
    Character(i64),
    Boolean(bool),
}

impl Literal {
    pub fn word(self) -> i64 {
        match self {
            Literal::Integer(word) | Literal::Character(word) => word,
            Literal::Boolean(truth) => truth.into(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    And,
    Or,
    Strict(BinaryOp),
}

#[derive(Debug)]
pub enum BracketArg {
    Expr(Expr),
    Captures(Vec<Name>, Span),
}

#[derive(Debug)]
pub enum Statement {
    Expr(Expr),
    Val(Box<Binder>, Expr),
    Var(Box<Var>),
    Rec(Vec<Definition>),
}

#[derive(Debug)]
pub struct Var {
    pub binder: Binder,
    pub region: Option<Name>,
    pub initial: Expr,
}

#[derive(Debug)]
pub struct Pattern {
    pub kind: PatternKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum PatternKind {
    Any,
    Bind(Name),
    Literal(Literal),
    Construct(Name, Vec<Pattern>),
}

#[derive(Debug)]
pub struct Handler {
    pub label: Name,
    pub effect: Applied,
    pub state: Vec<Var>,
    pub clauses: Vec<Clause>,
}

#[derive(Debug)]
pub struct Clause {
    pub kind: ClauseKind,
    pub operation: Name,
    /// Without the continuation.
    pub params: Vec<Binder>,
    pub body: Expr,
}

#[derive(Debug)]
pub enum ClauseKind {
    Tail,
    Abort,
    OneShot(Binder),
    MultiShot(Binder),
}
