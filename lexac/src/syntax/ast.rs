//! One file as it was written.

use crate::ir::BinaryOp;
use crate::primitive::Primitive;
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
    pub signs: Signs,
}

/// What a file shows of which spelling of types it has: lexac's own, or the published compiler's.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signs {
    pub own: bool,
    pub published: bool,
    /// A sign of the second, unless the program declares a type of that name.
    pub names_unit: bool,
    /// It has a `var`, so the published compiler does not accept it, whatever its spelling.
    pub is_extended: bool,
}

#[derive(Debug)]
pub struct Definition {
    pub name: Name,
    pub function: Function,
    /// A top-level `val`: a function of no parameters, which each use of its name calls.
    pub is_constant: bool,
}

#[derive(Debug)]
pub struct Function {
    pub type_params: Vec<Name>,
    /// As in `fun <c; h>`. They are inferred all the same.
    pub captures: Vec<Name>,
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
    pub fn is_annotated(&self, is_published: bool) -> bool {
        let mut fields = self.constructors.iter().flat_map(|it| it.field_types(is_published));
        !self.type_params.is_empty() || self.variable.is_some() || fields.any(|it| it.is_some())
    }
}

#[derive(Debug)]
pub struct Constructor {
    pub name: Name,
    pub fields: Vec<Type>,
    pub has_of: bool,
}

impl Constructor {
    /// In lexac's own spelling, a field that is one name after `of` holds anything.
    pub fn field_types(&self, is_published: bool) -> impl Iterator<Item = Option<&Type>> {
        let is_name = |ty: &Type| matches!(&ty.kind, TypeKind::Named(it) if it.args.is_empty());
        let is_loose = self.has_of && !is_published;
        self.fields.iter().map(move |ty| (!(is_loose && is_name(ty))).then_some(ty))
    }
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
    Forall(Name, Box<Type>),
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
    /// As in `f::[int]`.
    pub type_args: Vec<Type>,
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
    /// `callee:[(variable), …; label, …](args)`
    InstantiatedCall {
        callee: Box<Expr>,
        variables: Vec<Vec<Name>>,
        labels: Vec<Expr>,
        args: Vec<Expr>,
    },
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
    /// One with no parentheses after it.
    Constructor(Name),
    List(Vec<Expr>),
    Match {
        subject: Box<Expr>,
        arms: Vec<(Pattern, Expr)>,
    },
    Region(Name, Box<Expr>),
    Handle {
        captures: Vec<Name>,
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
    Unit,
}

impl Literal {
    pub fn word(self) -> i64 {
        match self {
            Literal::Integer(word) | Literal::Character(word) => word,
            Literal::Boolean(truth) => truth.into(),
            Literal::Unit => 0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    And,
    Or,
    Strict(BinaryOp),
    Bits(Primitive),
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
