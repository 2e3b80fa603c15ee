//! Until it raises, a program runs the instructions that it would with no handler at all.

// It reads x86-64's disassembly.
#![cfg(target_arch = "x86_64")]

use super::without_exceptional;
use crate::support::*;

const RAISING: &str = "
exceptional effect Invalid { dcl invalid: () -> int }
def q[error: Invalid](n: int): int {
  if n < 1 then raise error.invalid()
  else if n <= 2 then 1
  else q[error](n - q[error](n - 1)) + q[error](n - q[error](n - 2))
}
def installer(n: int): int {
  if n == 0 then 0
  else (installer(n - 1) * 3 + handle { q[error](n) } with error: Invalid { exc invalid() { -1 } }) % 1009
}
def main(): int { ~printInt(installer(~readInt())) }";

const WITH_NO_HANDLER: &str = "
def q(n: int): int {
  if n < 1 then ~error(\"invalid\")
  else if n <= 2 then 1
  else q(n - q(n - 1)) + q(n - q(n - 2))
}
def installer(n: int): int {
  if n == 0 then 0
  else (installer(n - 1) * 3 + q(n)) % 1009
}
def main(): int { ~printInt(installer(~readInt())) }";

struct Instruction {
    address: String,
    text: String,
}

impl Instruction {
    fn is(&self, start: &str) -> bool {
        self.text.starts_with(start)
    }

    /// Where it jumps or calls to: an address, and that as a symbol with an offset.
    fn target(&self) -> Option<(&str, &str)> {
        let is_transfer = self.is("j") || self.is("call");
        self.text.split_once(' ').filter(|_| is_transfer)?.1.split_once(' ')
    }

    fn fails(&self) -> bool {
        self.target().is_some_and(|(_, name)| name.starts_with("<lexa_"))
    }
}

fn disassemble(executable: &Executable, function: &str) -> Vec<Instruction> {
    let mut objdump = command("objdump");
    objdump.arg(format!("--disassemble=lx_{function}")).arg("--no-show-raw-insn");
    let listing = Outcome::of(objdump.arg(&executable.path)).stdout;
    let instruction = |(address, text): (&str, &str)| Instruction {
        address: address.trim().to_owned(),
        text: text.split_whitespace().collect::<Vec<_>>().join(" "),
    };
    listing.lines().filter_map(|line| line.split_once(":\t")).map(instruction).collect()
}

/// The function without padding, addresses, and the basic blocks that raise or report the error.
fn main_path(executable: &Executable, function: &str) -> Vec<String> {
    let code = disassemble(executable, function);
    let targets: Vec<_> = code.iter().filter_map(|it| Some(it.target()?.0)).collect();
    let blocks = code.chunk_by(|previous, next| {
        let ends_block = previous.is("j") || previous.is("ret") || previous.fails();
        !ends_block && !targets.contains(&next.address.as_str())
    });
    let kept: Vec<_> = (blocks.filter(|block| !block.iter().any(Instruction::fails)).flatten())
        .filter(|it| !it.text.contains("nop") && !it.is("xchg %ax,%ax"))
        .collect();
    let describe = |instruction: &&Instruction| match instruction.target() {
        Some((_, name)) if instruction.is("call") => format!("call {name}"),
        Some((address, _)) => {
            let condition = instruction.text.split(' ').next().unwrap();
            format!("{condition} {:?}", kept.iter().position(|it| it.address == address))
        }
        None => instruction.text.clone(),
    };
    kept.iter().map(describe).collect()
}

#[test]
fn a_function_that_can_raise_and_its_installer_run_as_with_no_handler() {
    for cc in compilers() {
        let build = |text: &str| Executable::build(&Scratch::new("q.lx", text).path, &["-O3", &cc]);
        let [walked, plain, passed] =
            [RAISING, WITH_NO_HANDLER, &without_exceptional(RAISING)].map(build);
        for function in ["q", "installer"] {
            let expected = main_path(&plain, function);
            assert!(expected.contains(&"call <lx_q>".to_owned()), "{function}: {expected:#?}");
            assert_eq!(main_path(&walked, function), expected, "{function}, {cc}");
            assert_ne!(main_path(&passed, function), expected, "the comparison is blind");
        }
    }
}
