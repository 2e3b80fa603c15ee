//! The types of the primitives.

use super::Checker;
use super::audit::Access;
use super::ty::{Base, DataId, Type};
use crate::ir::Expr;
use crate::primitive::Primitive::{self, *};
use crate::source::Span;

impl Checker<'_> {
    pub(super) fn primitive(&mut self, primitive: Primitive, args: &[Expr], span: Span) -> Type {
        let item = self.type_argument(span, 0);
        let (mut params, mut result) = signature(primitive, item.clone());
        if self.is_published {
            as_published(primitive, &mut params, &mut result);
        }
        match primitive {
            BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight => {
                args.iter().for_each(|it| self.integer_operand(it))
            }
            _ => self.arguments_against(args, &params),
        }
        match primitive {
            ListNode | ListAppend | QueueMake | ArrayMake | ArrayMakeInit => {
                self.log_cell(Access::Allocate, &item, span)
            }
            ListSetHead | ListSetTail | QueueEnq | ArraySet | ArrayPush => {
                self.log_cell(Access::Store, &item, span)
            }
            _ => {}
        }
        if matches!(primitive, ListMax | ListPrint | ArrayPrint | ArrayPrintChars)
            && !self.is_published
        {
            self.flow(&item, &Type::INT, args[0].span);
        }
        result
    }
}

/// Loosens a signature until it admits what the published compiler's does.
fn as_published(primitive: Primitive, params: &mut [Type], result: &mut Type) {
    for ty in params.iter_mut().chain([&mut *result]) {
        if let Type::Base(base @ Base::Float) = ty {
            *base = Base::Int;
        }
    }
    match primitive {
        ListAt => params[1] = Type::Any,
        Check | ListPrint | ListSetHead | QueueEnq | ArraySet | ArrayPush => *result = Type::Any,
        PrintInt | PrintChar | PrintFloat | StrPrint => *result = Type::UNIT,
        _ => {}
    }
}

fn signature(primitive: Primitive, item: Type) -> (Vec<Type>, Type) {
    const INT: Type = Type::INT;
    const FLOAT: Type = Type::FLOAT;
    const STRING: Type = Type::STRING;
    let list = || Type::container(DataId::LIST, &item);
    let tree = || Type::container(DataId::TREE, &item);
    let queue = || Type::container(DataId::QUEUE, &item);
    let array = || Type::container(DataId::ARRAY, &item);
    let item = || item.clone();
    match primitive {
        ReadInt => (vec![], INT),
        Check | MathAbs | PrintInt | PrintChar | PairFst | PairSnd => (vec![INT], INT),
        PairMake => (vec![INT, INT], INT),
        Error => (vec![STRING], item()),

        ListEnd => (vec![], list()),
        ListNode => (vec![item(), list()], list()),
        ListIsEmpty => (vec![list()], Type::BOOL),
        ListHead => (vec![list()], item()),
        ListTail => (vec![list()], list()),
        ListSetHead => (vec![list(), item()], item()),
        ListSetTail => (vec![list(), list()], INT),
        ListRange => (vec![INT, INT], Type::container(DataId::LIST, &INT)),
        ListAppend => (vec![list(), list()], list()),
        ListMax | ListLen | ListPrint => (vec![list()], INT),
        ListAt => (vec![list(), INT], item()),

        TreeLeaf => (vec![], tree()),
        TreeNode => (vec![item(), tree(), tree()], tree()),
        TreeIsEmpty => (vec![tree()], Type::BOOL),
        TreeValue => (vec![tree()], item()),
        TreeLeft | TreeRight => (vec![tree()], tree()),

        QueueMake => (vec![], queue()),
        QueueIsEmpty => (vec![queue()], Type::BOOL),
        QueueEnq => (vec![queue(), item()], item()),
        QueueDeq => (vec![queue()], item()),
        QueueLen => (vec![queue()], INT),

        ArrayMake => (vec![INT], array()),
        ArrayMakeInit => (vec![INT, item()], array()),
        ArrayLen | ArrayPrint | ArrayPrintChars => (vec![array()], INT),
        ArrayAt => (vec![array(), INT], item()),
        ArraySet => (vec![array(), INT, item()], item()),
        ArrayPush => (vec![array(), item()], item()),
        ArrayPop => (vec![array()], item()),

        StringMake => (vec![INT, INT], STRING),
        StrPrint | StringLen | Strlen => (vec![STRING], INT),
        StringCharAt | StrCharAt => (vec![STRING, INT], Type::CHAR),
        StringSubStr => (vec![STRING, INT, INT], STRING),
        StrConcat => (vec![STRING, STRING], STRING),
        StrEq => (vec![STRING, STRING], Type::BOOL),
        Strcmp => (vec![STRING, STRING], INT),

        FloatAdd | FloatSub | FloatMul | FloatDiv | FloatPow => (vec![FLOAT, FLOAT], FLOAT),
        FloatLt | FloatLeq => (vec![FLOAT, FLOAT], Type::BOOL),
        FloatNeg | FloatExp | FloatLog | FloatSqrt | FloatSin | FloatCos => (vec![FLOAT], FLOAT),
        FloatPi | FloatRand => (vec![], FLOAT),
        BoxFloat => (vec![INT], FLOAT),
        PrintFloat | UnboxFloat => (vec![FLOAT], INT),

        BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight => (vec![INT, INT], INT),
        // The library's functions give types to the rest of its own.
        _ => (vec![Type::Any; primitive.arity()], Type::Any),
    }
}
