//! The `~name` functions. A list node is a block {head, tail}; a tree node is {value, left, right}.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::io::Write;

use super::Word;
use super::fault::{Fault, Result, fail, fatal, out_of_range};
use super::heap::{Heap, Object};
use crate::primitive::Primitive;

// SAFETY: this is `rand`'s signature in <stdlib.h>, and it has no precondition.
unsafe extern "C" {
    safe fn rand() -> std::ffi::c_int;
}

/// The same in glibc and musl.
const RAND_MAX: f64 = i32::MAX as f64;

const HEAD: Word = 0;
const TAIL: Word = 1;

pub struct Primitives<'m, 'p> {
    pub heap: &'m mut Heap<'p>,
    pub args: &'m [OsString],
    pub output: &'m mut dyn Write,
}

impl Primitives<'_, '_> {
    pub fn apply(&mut self, primitive: Primitive, operands: &[Word]) -> Result<Word> {
        use Primitive::*;
        let [a, b, c] = std::array::from_fn(|index| operands.get(index).copied().unwrap_or(0));
        let (x, y) = (f64::from_bits(a as u64), f64::from_bits(b as u64));
        Ok(match primitive {
            ReadInt => match self.args {
                [only] => only.to_str().and_then(|it| it.parse().ok()).ok_or(Fault::Usage)?,
                _ => return Err(Fault::Usage),
            },
            Check if a == 0 => return fail("check failed"),
            Check | ListEnd | TreeLeaf => 0,
            Error => return Err(Fault::Reported(self.heap.string(a)?.to_vec())),
            MathAbs => a.wrapping_abs(),

            PrintInt => self.print_line(a.to_string().as_bytes())?,
            PrintChar => self.print_line(&[a as u8])?,
            PrintFloat => self.print_line(format_float(x).as_bytes())?,
            StrPrint => self.output.write_all(self.heap.string(a)?).map(|()| 0)?,

            ListNode | TreeNode => self.heap.block(operands),
            ListIsEmpty | TreeIsEmpty => Word::from(a == 0),
            ListHead => *self.field(a, HEAD, "head of an empty list")?,
            ListTail => *self.field(a, TAIL, "tail of an empty list")?,
            ListSetHead => {
                self.field(a, HEAD, "head of an empty list").map(|at| *at = b).and(Ok(b))?
            }
            ListSetTail => {
                self.field(a, TAIL, "tail of an empty list").map(|at| *at = b).and(Ok(0))?
            }
            ListRange => self.prepend(a..=b, 0),
            ListAppend => self.items(a).map(|items| self.prepend(items.into_iter(), b))?,
            ListMax => self.items(a)?.into_iter().fold(0, Word::max),
            ListLen => self.items(a)?.len() as Word,
            ListAt => self.list_at(a, b)?,
            ListPrint => self.items(a).and_then(|items| self.print_items(&items))?,
            TreeValue => *self.field(a, 0, "value of an empty tree")?,
            TreeLeft => *self.field(a, 1, "left child of an empty tree")?,
            TreeRight => *self.field(a, 2, "right child of an empty tree")?,

            QueueMake => self.heap.allocate(Object::Queue(VecDeque::new())),
            QueueIsEmpty => Word::from(self.queue(a)?.is_empty()),
            QueueEnq => self.queue(a).map(|queue| queue.push_back(b)).and(Ok(b))?,
            QueueDeq => present(self.queue(a)?.pop_front(), "dequeue from an empty queue")?,
            QueueLen => self.queue(a)?.len() as Word,

            ArrayMake | ArrayMakeInit => self.heap.allocate(Object::Array(repeated(b, a)?)),
            ArrayLen => self.array(a)?.len() as Word,
            ArrayAt => *self.element(a, b)?,
            ArraySet => self.element(a, b).map(|at| *at = c).and(Ok(c))?,
            ArrayPush => self.array(a).map(|array| array.push(b)).and(Ok(b))?,
            ArrayPop => present(self.array(a)?.pop(), "pop from an empty array")?,
            ArrayPrint => self.array(a).cloned().and_then(|items| self.print_items(&items))?,
            ArrayPrintChars => {
                let text: Vec<u8> = self.array(a)?.iter().map(|&item| item as u8).collect();
                self.print_line(&text)?
            }

            StringMake => self.heap.new_string(repeated(a as u8, b)?),
            StringLen | Strlen => self.heap.string(a)?.len() as Word,
            StringCharAt | StrCharAt => char_at(self.heap.string(a)?, b)?,
            StringSubStr => self.heap.allocate(Object::String(slice(self.heap.string(a)?, b, c)?)),
            StrConcat => {
                let text = [self.heap.string(a)?, self.heap.string(b)?].concat();
                self.heap.allocate(Object::String(text))
            }
            StrEq => Word::from(self.heap.string(a)? == self.heap.string(b)?),
            Strcmp => self.heap.string(a)?.cmp(self.heap.string(b)?) as Word,

            PairMake => a << 32 | Word::from(b as u32),
            PairFst => a >> 32,
            PairSnd => Word::from(a as i32),

            FloatAdd => bits(x + y),
            FloatSub => bits(x - y),
            FloatMul => bits(x * y),
            FloatDiv => bits(x / y),
            FloatPow => bits(x.powf(y)),
            FloatLt => Word::from(x < y),
            FloatLeq => Word::from(x <= y),
            FloatNeg => bits(-x),
            FloatExp => bits(x.exp()),
            FloatLog => bits(x.ln()),
            FloatSqrt => bits(x.sqrt()),
            FloatSin => bits(x.sin()),
            FloatCos => bits(x.cos()),
            FloatPi => bits(std::f64::consts::PI),
            FloatRand => bits(f64::from(rand()) / RAND_MAX),
            BoxFloat => bits(a as f64),
            UnboxFloat => x as Word,

            _ => self.apply_for_library(primitive, [a, b, c])?,
        })
    }

    fn print_line(&mut self, text: &[u8]) -> Result<Word> {
        self.output.write_all(text)?;
        self.output.write_all(b"\n")?;
        Ok(0)
    }

    fn print_items(&mut self, items: &[Word]) -> Result<Word> {
        items.iter().try_for_each(|item| write!(self.output, "{item} "))?;
        self.print_line(b"")
    }

    fn field(&mut self, node: Word, index: Word, if_empty: &str) -> Result<&mut Word> {
        if node == 0 { fail(if_empty) } else { self.heap.word(node, index) }
    }

    fn items(&mut self, mut list: Word) -> Result<Vec<Word>> {
        let mut items = Vec::new();
        while list != 0 {
            items.push(*self.heap.word(list, HEAD)?);
            list = *self.heap.word(list, TAIL)?;
        }
        Ok(items)
    }

    fn prepend(&mut self, items: impl DoubleEndedIterator<Item = Word>, list: Word) -> Word {
        items.rfold(list, |tail, head| self.heap.block(&[head, tail]))
    }

    fn list_at(&mut self, mut list: Word, index: Word) -> Result<Word> {
        let mut passed = 0;
        while list != 0 {
            if passed as Word == index {
                return self.heap.word(list, HEAD).copied();
            }
            list = *self.heap.word(list, TAIL)?;
            passed += 1;
        }
        out_of_range(index, passed)
    }

    fn queue(&mut self, address: Word) -> Result<&mut VecDeque<Word>> {
        match self.heap.object(address) {
            Some(Object::Queue(queue)) => Ok(queue),
            _ => fail("this value is not a queue"),
        }
    }

    fn array(&mut self, address: Word) -> Result<&mut Vec<Word>> {
        match self.heap.object(address) {
            Some(Object::Array(array)) => Ok(array),
            _ => fail("this value is not an array"),
        }
    }

    fn element(&mut self, address: Word, index: Word) -> Result<&mut Word> {
        let array = self.array(address)?;
        let length = array.len();
        array.get_mut(index as usize).map_or_else(|| out_of_range(index, length), Ok)
    }
}

fn present(item: Option<Word>, if_absent: &str) -> Result<Word> {
    item.map_or_else(|| fail(if_absent), Ok)
}

pub fn repeated<T: Clone>(item: T, count: Word) -> Result<Vec<T>> {
    let Ok(count) = usize::try_from(count) else {
        return fail(format!("the length {count} is negative"));
    };
    let mut items = Vec::new();
    if items.try_reserve_exact(count).is_err() {
        return fatal("out of memory");
    }
    items.resize(count, item);
    Ok(items)
}

/// The terminating NUL can be read, as in C.
fn char_at(text: &[u8], index: Word) -> Result<Word> {
    match text.get(index as usize) {
        Some(&byte) => Ok(Word::from(byte)),
        None if index == text.len() as Word => Ok(0),
        None => out_of_range(index, text.len()),
    }
}

fn slice(text: &[u8], from: Word, to: Word) -> Result<Vec<u8>> {
    if to <= from {
        return Ok(Vec::new());
    }
    match text.get(from as usize..to as usize) {
        Some(part) => Ok(part.to_vec()),
        None => out_of_range(if from < 0 { from } else { to }, text.len()),
    }
}

fn bits(float: f64) -> Word {
    float.to_bits() as Word
}

/// As C's `%f`.
fn format_float(float: f64) -> String {
    match float {
        _ if !float.is_nan() => format!("{float:.6}"),
        _ if float.is_sign_negative() => "-nan".into(),
        _ => "nan".into(),
    }
}
