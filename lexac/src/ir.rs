//! A whole program with its names resolved and its types erased: what the front end hands to the
//! back end and to the reference interpreter.
//!
//! Sequences and `else if` chains are flat, so the depth of a tree is bounded by the nesting limit.

use crate::primitive::Primitive;
use crate::provenance::Provenance;
use crate::source::Span;

macro_rules! index_types {
    ($($(#[$doc:meta])* $name:ident),* $(,)?) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub u32);

        impl $name {
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

index_types! {
    FunctionId,
    /// Every binder in the program has its own, each `_` included.
    LocalId,
    ConstructorId,
    /// An operation's name. Effects that declare the same name share it.
    OperationId,
}

#[derive(Clone, Debug)]
pub struct Program {
    pub functions: Vec<Function>,
    pub main: FunctionId,
    pub locals: Vec<Local>,
    pub constructors: Vec<Constructor>,
    pub operations: Vec<String>,
    pub c_headers: Vec<CHeader>,
    pub provenance: Provenance,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub name: String,
    pub span: Span,
    pub lambda: Lambda,
}

#[derive(Clone, Debug)]
pub struct Lambda {
    pub params: Vec<LocalId>,
    pub body: Box<Expr>,
}

#[derive(Clone, Debug)]
pub struct Local {
    pub name: String,
}

#[derive(Clone, Debug)]
pub struct Constructor {
    pub name: String,
    pub arity: usize,
}

#[derive(Clone, Debug)]
pub struct CHeader {
    /// As written. It is looked for beside the file that `span` is in, then on the include path.
    pub name: String,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

/// Operands are evaluated left to right, in the order of the fields.
#[derive(Clone, Debug)]
pub enum ExprKind {
    /// An integer, character or boolean, or the bits of a float.
    Word(i64),
    /// Without its terminating NUL.
    String(Vec<u8>),
    /// Any local but a `var`.
    Local(LocalId),
    Function(FunctionId),
    Lambda(Lambda),
    Block(Vec<Statement>, Box<Expr>),
    /// The first arm whose condition is not 0, else `otherwise`. Also `&&` and `||`.
    If {
        arms: Vec<(Expr, Expr)>,
        otherwise: Box<Expr>,
    },
    /// Also `!e`, as `e == 0`, and `-e`, as `0 - e`.
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
    /// The number of arguments may differ from the callee's.
    Call {
        callee: Box<Expr>,
        args: Vec<Expr>,
    },
    /// Has exactly the primitive's number of arguments.
    Primitive(Primitive, Vec<Expr>),
    CCall {
        name: String,
        args: Vec<Expr>,
    },
    NewRef(Vec<Expr>),
    Load {
        block: Box<Expr>,
        index: Box<Expr>,
    },
    Store {
        block: Box<Expr>,
        index: Box<Expr>,
        value: Box<Expr>,
    },
    /// Has exactly the constructor's number of fields.
    Construct(ConstructorId, Vec<Expr>),
    Match {
        subject: Box<Expr>,
        arms: Vec<(Pattern, Expr)>,
    },
    ReadVar(LocalId),
    WriteVar(LocalId, Box<Expr>),
    Region {
        region: LocalId,
        body: Box<Expr>,
    },
    Handle {
        handlers: Vec<Handler>,
        body: Box<Expr>,
    },
    /// The number of arguments may differ from the clause's.
    Raise {
        handler: Box<Expr>,
        operation: OperationId,
        args: Vec<Expr>,
    },
    Resume {
        continuation: Box<Expr>,
        with: Resumption,
        is_final: bool,
    },
    Discard(Box<Expr>),
    Try {
        body: Box<Expr>,
        cleanup: Box<Expr>,
    },
    Par {
        branches: Vec<(LocalId, Expr)>,
        body: Box<Expr>,
    },
}

/// What a statement binds is in scope to the end of its block.
#[derive(Clone, Debug)]
pub enum Statement {
    Expr(Expr),
    Val(LocalId, Expr),
    /// `region` is evaluated before `initial`.
    Var {
        var: LocalId,
        region: Option<Expr>,
        initial: Expr,
    },
    Rec(Vec<(LocalId, Lambda)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Debug)]
pub enum Pattern {
    Any,
    Bind(LocalId),
    Word(i64),
    /// Has exactly the constructor's number of fields.
    Construct(ConstructorId, Vec<Pattern>),
}

#[derive(Clone, Debug)]
pub struct Handler {
    pub label: LocalId,
    /// Handler-local `var`s. Those of all the handlers of a `handle` are initialised in order,
    /// outside it; an initialiser sees only the scope around the `handle`.
    pub state: Vec<(LocalId, Expr)>,
    pub clauses: Vec<Clause>,
}

#[derive(Clone, Debug)]
pub struct Clause {
    pub operation: OperationId,
    pub kind: ClauseKind,
    /// The operation's parameters, without the continuation.
    pub lambda: Lambda,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClauseKind {
    /// `def`
    Tail,
    /// `exc`
    Abort,
    /// `hdl_1`, with its continuation parameter.
    OneShot(LocalId),
    /// `hdl_s`, with its continuation parameter.
    MultiShot(LocalId),
}

#[derive(Clone, Debug)]
pub enum Resumption {
    Value(Box<Expr>),
    /// Evaluated at the `raise`, inside the resumed continuation.
    Computation(Box<Expr>),
}

impl Pattern {
    pub fn binders(&self) -> Vec<LocalId> {
        let (mut waiting, mut binders) = (vec![self], Vec::new());
        while let Some(pattern) = waiting.pop() {
            match pattern {
                Pattern::Any | Pattern::Word(_) => {}
                Pattern::Bind(local) => binders.push(*local),
                Pattern::Construct(_, fields) => waiting.extend(fields),
            }
        }
        binders
    }
}
