//! The table by which a run-time error names the calls that led to it; `runtime/src/trace.c` reads it.
//!
//! The C compiler's debugging information says which lines of C each instruction comes from, through
//! all that it has inlined. The back end says which places in the program those lines come from.

use std::collections::HashMap;
use std::error::Error;
use std::fmt::Write;

use addr2line::gimli::{Dwarf, DwarfSections, EndianSlice, LittleEndian, SectionId};
use object::{Object, ObjectSection, ObjectSymbol, RelocationTarget, SectionIndex};

use crate::backend::Origins;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Gives the table, as assembly. `object` is the compiled `c_file`.
pub fn assembly(object: &[u8], c_file: &str, origins: &Origins) -> Result<String> {
    let object = object::File::parse(object)?;
    let sections = DwarfSections::load(|id| relocated(&object, id))?;
    let dwarf: Dwarf<_> = sections.borrow(|bytes| EndianSlice::new(bytes, LittleEndian));
    let context = addr2line::Context::from_dwarf(dwarf)?;
    let main = object.symbol_by_name("main").ok_or("it has no `main`")?;
    let section = main.section_index().ok_or("it does not define `main`")?;
    let (start, main) = (address_of(section), address_of(section) + main.address());
    let end = start + object.section_by_index(section)?.size();

    // A call is a text and the number of the next call out. Number 0 ends a list.
    let (mut calls, mut numbers) = (vec![(0, 0)], HashMap::new());
    let mut ranges: Vec<(u64, usize)> = Vec::new();
    for (address, _, innermost) in context.find_location_range(start, end)? {
        let (mut frames, mut texts) = (context.find_frames(address).skip_all_loads()?, Vec::new());
        // Code that has been merged has no line, and what is said of its callers is a neighbour's.
        while let Some(frame) = frames.next()?.filter(|_| innermost.line.is_some()) {
            let Some((file, line)) = frame.location.and_then(|it| it.file.zip(it.line)) else {
                continue;
            };
            texts.extend_from_slice(match file.ends_with(c_file) {
                true => origins.of_line_of_c(line),
                false => origins.of_source_line(file, line),
            });
        }
        let innermost = texts.iter().rfold(0, |outer, &text| {
            *numbers.entry((text, outer)).or_insert_with(|| {
                calls.push((text, outer));
                calls.len() - 1
            })
        });
        ranges.push((address, innermost));
    }
    ranges.sort();
    ranges.push((end, 0));
    ranges.dedup_by_key(|&mut (_, call)| call);

    let mut text =
        String::from(".section .note.GNU-stack,\"\",@progbits\n.section .rodata\n.balign 4\n");
    text += ".globl lexa_ranges, lexa_ranges_end, lexa_calls, lexa_call_texts\nlexa_ranges:\n";
    for (address, call) in ranges {
        writeln!(text, ".long {}, {call}", address.wrapping_sub(main) as i64)?;
    }
    text += "lexa_ranges_end:\nlexa_calls:\n";
    let (mut bytes, mut offsets) = (Vec::new(), HashMap::new());
    for (place, outer) in calls {
        let place = origins.texts.get(place).map_or("", String::as_str);
        let offset = *offsets.entry(place).or_insert_with(|| {
            bytes.extend(place.bytes().chain([0]));
            bytes.len() - place.len() - 1
        });
        writeln!(text, ".long {offset}, {outer}")?;
    }
    text += "lexa_call_texts:\n.ascii \"";
    bytes.into_iter().try_for_each(|byte| write!(text, "\\{byte:03o}"))?;
    Ok(text + "\"\n")
}

/// Sections of code get addresses far apart, as the object is not linked.
fn address_of(section: SectionIndex) -> u64 {
    (section.0 as u64) << 32
}

/// An offset into another section of debugging information has 32 bits, and so loses that address.
fn relocated(object: &object::File, id: SectionId) -> Result<Vec<u8>> {
    let Some(section) = object.section_by_name(id.name()) else { return Ok(Vec::new()) };
    let mut bytes = section.data()?.to_vec();
    for (offset, relocation) in section.relocations() {
        let RelocationTarget::Symbol(symbol) = relocation.target() else { continue };
        let (symbol, size) = (object.symbol_by_index(symbol)?, usize::from(relocation.size() / 8));
        let value = symbol.section_index().map_or(0, address_of) + symbol.address();
        let place = bytes
            .get_mut(offset as usize..offset as usize + size)
            .ok_or("a relocation is out of place")?;
        place
            .copy_from_slice(&value.wrapping_add_signed(relocation.addend()).to_le_bytes()[..size]);
    }
    Ok(bytes)
}
