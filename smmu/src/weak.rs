//! Weak symbols, which stable Rust has no attribute for.

/// Defines the struct `$table` of the symbols' addresses, each `None` in a program that lacks it, and
/// the static `$name`, which assembly fills under the hidden symbol `$link`.
#[macro_export]
macro_rules! weak_symbols {
    (static $name:ident: $table:ident = $link:literal { $($field:ident = $symbol:literal: $type:ty,)* }) => {
        #[repr(C)]
        #[derive(Clone, Copy)]
        struct $table {
            $($field: Option<$type>,)*
        }

        impl $table {
            /// The same table, with the addresses that `find` gives for the symbols' names.
            ///
            /// # Safety
            /// Each is null, or is that of the symbol.
            #[allow(dead_code, reason = "not every table is looked up")]
            unsafe fn look_up(find: impl Fn(*const std::ffi::c_char) -> *mut std::ffi::c_void) -> Self {
                let addresses = [$(find(concat!($symbol, "\0").as_ptr().cast()),)*];
                // SAFETY: every field is a nullable address, as the caller promises.
                unsafe { addresses.as_ptr().cast::<Self>().read() }
            }
        }

        std::arch::global_asm!(
            concat!(".pushsection .data.rel.ro.", $link, ", \"aw\", @progbits"),
            concat!(".globl ", $link),
            concat!(".hidden ", $link),
            ".balign 8",
            concat!($link, ":"),
            $(concat!(".weak ", $symbol), concat!(".quad ", $symbol),)*
            ".popsection",
        );

        unsafe extern "C" {
            #[link_name = $link]
            safe static $name: $table;
        }
    };
}
