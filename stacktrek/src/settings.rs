//! The environment variables, read once.

use std::num::NonZero;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::fatal::{fatal, set_around_fatal};

pub const LEAST_STACK_SIZE: usize = 16 << 10;
pub const MOST_STACK_SIZE: usize = 64 << 30;
const MOST_THREADS: usize = 4096;

static DEFAULT_STACK_SIZE: AtomicUsize = AtomicUsize::new(8 << 20);

pub struct Settings {
    pub stack_size: usize,
    /// Whether virtual continuations move at every capture and resume.
    pub stress: bool,
}

pub fn settings() -> &'static Settings {
    static SETTINGS: OnceLock<Settings> = OnceLock::new();
    SETTINGS.get_or_init(|| Settings {
        stack_size: variable(
            "STACKTREK_STACK_SIZE",
            parse_size,
            "a size from 16K to 64G, such as 8M",
        )
        .unwrap_or(DEFAULT_STACK_SIZE.load(Relaxed)),
        stress: variable("STACKTREK_STRESS", parse_switch, "0 or 1").unwrap_or(false),
    })
}

pub fn thread_count() -> usize {
    let parse = |text: &str| text.parse().ok().filter(|count| (1..=MOST_THREADS).contains(count));
    variable("STACKTREK_THREADS", parse, "a number from 1 to 4096")
        .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get))
}

/// For a language's runtime, before anything else: its default stack size, and what to do before and
/// after a fatal error is reported.
#[unsafe(no_mangle)]
pub extern "C" fn trek_configure(
    default_stack_size: usize,
    before_fatal: extern "C" fn(),
    after_fatal: extern "C" fn(),
) {
    DEFAULT_STACK_SIZE.store(default_stack_size, Relaxed);
    set_around_fatal([before_fatal, after_fatal]);
    if crate::arch::MOVING_FRAMES_KEEP_LOW_BITS {
        smmu::align_tops();
    }
}

/// Whether `STACKTREK_STRESS` is on.
#[unsafe(no_mangle)]
pub extern "C" fn trek_is_stressed() -> bool {
    settings().stress
}

fn variable<T>(name: &str, parse: impl Fn(&str) -> Option<T>, expected: &str) -> Option<T> {
    let text = std::env::var_os(name).filter(|text| !text.is_empty())?;
    text.to_str().and_then(parse).or_else(|| {
        let shown: String = text.to_string_lossy().chars().take(64).collect();
        fatal(format_args!("{name} is {shown:?}; it must be {expected}"))
    })
}

fn parse_switch(text: &str) -> Option<bool> {
    matches!(text, "0" | "1").then_some(text == "1")
}

fn parse_size(text: &str) -> Option<usize> {
    let digits = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let unit: usize = match text[digits.len()..].to_ascii_lowercase().as_str() {
        "" => 1,
        "k" | "kb" | "kib" => 1 << 10,
        "m" | "mb" | "mib" => 1 << 20,
        "g" | "gb" | "gib" => 1 << 30,
        _ => return None,
    };
    let size = digits.parse::<usize>().ok()?.checked_mul(unit)?;
    (LEAST_STACK_SIZE..=MOST_STACK_SIZE).contains(&size).then_some(size)
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes_take_a_unit() {
        assert_eq!(parse_size("256K"), Some(256 << 10));
        assert_eq!(parse_size("8m"), Some(8 << 20));
        assert_eq!(parse_size("1GiB"), Some(1 << 30));
        assert_eq!(parse_size("65536"), Some(65536));
    }

    #[test]
    fn bad_sizes_are_refused() {
        for text in ["", "M", "0", "8", "-8M", "8X", "1.5M", "8 M", "65G", "99999999999999999999G"]
        {
            assert_eq!(parse_size(text), None, "{text}");
        }
    }
}
