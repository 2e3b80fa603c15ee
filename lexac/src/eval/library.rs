//! The bit operators, and the primitives that only the standard library can name. A result below 0 is a
//! negated errno.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, BufRead, Read, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use nix::errno::Errno;
use nix::libc;

use super::Word;
use super::fault::{Fault, Result, fail, out_of_range};
use super::heap::Object;
use super::primitives::Primitives;
use crate::loader::describe;
use crate::primitive::Primitive::{self, *};

impl Primitives<'_, '_> {
    pub fn apply_for_library(
        &mut self,
        primitive: Primitive,
        [a, b, c]: [Word; 3],
    ) -> Result<Word> {
        Ok(match primitive {
            BitAnd => a & b,
            BitOr => a | b,
            BitXor => a ^ b,
            ShiftLeft => a.wrapping_shl(b as u32),
            ShiftRight => a.wrapping_shr(b as u32),

            // The first is the program's name.
            ArgumentCount => self.args.len() as Word + 1,
            Argument => self.heap.new_string(self.args[a as usize - 1].as_bytes()),
            Environment => std::env::var_os(self.os_string(a)?)
                .map_or(0, |it| self.heap.new_string(it.into_vec())),
            ReadLine => {
                let mut line = Vec::new();
                self.output.flush()?;
                match io::stdin().lock().read_until(b'\n', &mut line) {
                    Ok(0) => 0,
                    result => self.text_or_error(result.map(|_| line)),
                }
            }
            ReadInput => {
                let mut text = Vec::new();
                self.text_or_error(io::stdin().read_to_end(&mut text).map(|_| text))
            }
            ReadFile => self.text_or_error(fs::read(self.os_string(a)?)),
            WriteFile => {
                let text = self.heap.string(b)?;
                let file = File::options()
                    .write(true)
                    .create(true)
                    .append(c != 0)
                    .truncate(c == 0)
                    .open(self.os_string(a)?);
                file.and_then(|mut file| file.write_all(text)).map_or_else(negated, |()| 0)
            }
            PrintError => {
                self.output.flush()?;
                io::stderr().write_all(self.heap.string(a)?).map_or(0, |()| 0)
            }
            Flush => self.output.flush().map(|()| 0)?,
            Exit => return Err(Fault::Exit(a)),
            ErrorName => self.heap.new_string(format!("{:?}", Errno::from_raw(-a as i32))),
            ErrorMessage => {
                self.heap.new_string(describe(&io::Error::from_raw_os_error(-a as i32)))
            }

            Measure => self.heap.string(a)?.len() as Word,
            FindPart => find(self.heap.string(a)?, self.heap.string(b)?, c)?,
            Hash => hash(self.heap.string(a)?),
            FormatInt => self.heap.new_string(a.to_string()),
            FormatFloat => self.heap.new_string(format_float(f64::from_bits(a as u64))),
            ParseFloat => parse_float(self.heap.string(a)?).to_bits() as Word,

            BuilderMake => self.heap.allocate(Object::Builder(Vec::new())),
            BuilderAdd => {
                let text = self.heap.string(b)?.to_vec();
                self.builder(a).map(|builder| builder.extend(text)).and(Ok(0))?
            }
            BuilderAddChar if b as u8 == 0 => return fail("a string cannot hold a NUL"),
            BuilderAddChar => self.builder(a).map(|builder| builder.push(b as u8)).and(Ok(0))?,
            BuilderLength => self.builder(a)?.len() as Word,
            BuilderString => self.builder(a).cloned().map(|text| self.heap.new_string(text))?,
            _ => unreachable!("the machine and `apply` have the others"),
        })
    }

    fn os_string(&self, address: Word) -> Result<&OsStr> {
        self.heap.string(address).map(OsStr::from_bytes)
    }

    fn text_or_error(&mut self, result: io::Result<Vec<u8>>) -> Word {
        match result {
            Ok(text) if text.contains(&0) => -Word::from(libc::EILSEQ),
            result => result.map_or_else(negated, |text| self.heap.new_string(text)),
        }
    }

    fn builder(&mut self, address: Word) -> Result<&mut Vec<u8>> {
        match self.heap.object(address) {
            Some(Object::Builder(bytes)) => Ok(bytes),
            _ => fail("this value is not a builder"),
        }
    }
}

fn negated(error: io::Error) -> Word {
    -Word::from(error.raw_os_error().unwrap_or(libc::EIO))
}

fn find(text: &[u8], part: &[u8], from: Word) -> Result<Word> {
    let Some(rest) = text.get(from as usize..) else { return out_of_range(from, text.len()) };
    Ok((0..=rest.len()).find(|&at| rest[at..].starts_with(part)).map_or(-1, |at| from + at as Word))
}

/// FNV-1a.
fn hash(text: &[u8]) -> Word {
    let mix = |hash: u64, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    text.iter().fold(0xcbf2_9ce4_8422_2325, mix) as Word
}

fn parse_float(text: &[u8]) -> f64 {
    String::from_utf8_lossy(text).parse().unwrap_or_default()
}

/// As C's `%g`, with the fewest digits, from 15, that give the number back.
fn format_float(float: f64) -> Vec<u8> {
    let with_digits = |digits: libc::c_int| {
        let mut text = [0u8; 32];
        // SAFETY: the arguments fit the format, and the size is the buffer's.
        let length = unsafe {
            libc::snprintf(text.as_mut_ptr().cast(), text.len(), c"%.*g".as_ptr(), digits, float)
        };
        text[..length as usize].to_vec()
    };
    (15..17)
        .map(with_digits)
        .find(|text| parse_float(text) == float)
        .unwrap_or_else(|| with_digits(17))
}
