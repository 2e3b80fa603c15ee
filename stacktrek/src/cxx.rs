//! The C++ runtime, libstdc++ or libc++abi, in a process that has one. Nothing here links it.
//!
//! It keeps, for each thread, a list of the exceptions that are being handled and a count of those in
//! flight. [`crate::exception_state`] gives each continuation its own.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;
use std::sync::OnceLock;

use nix::libc;

use crate::exception::{Header, Thrown, call};
use crate::fatal::fatal;

smmu::weak_symbols! {
    static LINKED: Symbols = "trek_cxx_symbols" {
        exceptions = "__cxa_get_globals": extern "C" fn() -> *mut Exceptions,
        begin_catch = "__cxa_begin_catch": unsafe extern "C" fn(*mut Header) -> *mut c_void,
        end_catch = "__cxa_end_catch": unsafe extern "C" fn(),
        terminate = "_ZSt9terminatev": extern "C" fn() -> !,
        current = "_ZSt17current_exceptionv": unsafe extern "C" fn() -> ExceptionPointer,
        gnu_rethrow = "_ZSt17rethrow_exceptionNSt15__exception_ptr13exception_ptrE": Opaque,
        gnu_release = "_ZNSt15__exception_ptr13exception_ptrD1Ev": Opaque,
        llvm_rethrow = "_ZSt17rethrow_exceptionSt13exception_ptr": Opaque,
        llvm_release = "_ZNSt13exception_ptrD1Ev": Opaque,
        allocate = "__cxa_allocate_exception": extern "C" fn(usize) -> *mut c_void,
        throw = "__cxa_throw": Opaque,
        derived_type_vtable = "_ZTVN10__cxxabiv120__si_class_type_infoE": Opaque,
        forced_unwind_type = "_ZTIN10__cxxabiv115__forced_unwindE": Opaque,
    }
}

type Opaque = std::num::NonZero<usize>;

/// `std::exception_ptr`. It has a destructor, so it is returned in memory, as three words are.
#[repr(C)]
struct ExceptionPointer([std::mem::MaybeUninit<usize>; 3]);

/// What the C++ runtime keeps for a thread: `__cxa_eh_globals`.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Exceptions {
    /// The innermost that is being handled, or 0.
    pub caught: usize,
    pub uncaught: u32,
}

impl Exceptions {
    #[inline]
    pub fn is_empty(self) -> bool {
        self.caught == 0 && self.uncaught == 0
    }
}

/// The end of a `__cxa_exception`, which is the same in both runtimes and for a dependent one.
#[repr(C)]
struct Caught {
    next: Cell<usize>,
    /// How many `catch` blocks have it. It is negated while it is thrown again.
    handlers: Cell<c_int>,
    private: [u32; 9],
    header: Header,
}

/// An exception's class is its vendor and language, and then 0, or 1 if it depends on another.
const GNU_CLASS: u64 = u64::from_be_bytes(*b"GNUCC++\0");
const LLVM_CLASS: u64 = u64::from_be_bytes(*b"CLNGC++\0");
/// From the start of a `__cxa_exception` to its `Header`. The first field is the type, in libstdc++.
const GNU_PREFIX: usize = 80;
const LLVM_PREFIX: usize = 96;

/// `__si_class_type_info`.
#[repr(C)]
struct DerivedType {
    vtable: usize,
    name: usize,
    base: usize,
}

pub struct Runtime {
    symbols: Symbols,
    exceptions: extern "C" fn() -> *mut Exceptions,
    begin_catch: unsafe extern "C" fn(*mut Header) -> *mut c_void,
    end_catch: unsafe extern "C" fn(),
    /// `trek::unwinding`, which derives from `abi::__forced_unwind`. Only libstdc++ has that.
    unwinding_type: Option<DerivedType>,
}

static RUNTIME: OnceLock<Runtime> = OnceLock::new();

impl Runtime {
    fn adopt(symbols: Symbols) -> Option<&'static Runtime> {
        let (exceptions, begin_catch, end_catch) =
            (symbols.exceptions?, symbols.begin_catch?, symbols.end_catch?);
        let unwinding_type = (|| {
            Some(DerivedType {
                vtable: symbols.derived_type_vtable?.get() + 2 * size_of::<usize>(),
                name: c"N4trek9unwindingE".as_ptr().expose_provenance(),
                base: symbols.forced_unwind_type?.get(),
            })
        })();
        let runtime = Runtime { symbols, exceptions, begin_catch, end_catch, unwinding_type };
        Some(RUNTIME.get_or_init(|| runtime))
    }

    pub fn get() -> Option<&'static Runtime> {
        RUNTIME.get().or_else(|| Runtime::adopt(LINKED))
    }

    /// Also finds one that a plug-in has brought, and keeps that loaded.
    pub fn seek() -> Option<&'static Runtime> {
        type Open = unsafe extern "C" fn(*const c_char, c_int) -> *mut c_void;
        // SAFETY: the names are C strings, and are those of the symbols. A static program would be
        // warned of a reference to `dlopen`.
        let open = |name: &CStr| unsafe {
            let open = libc::dlsym(libc::RTLD_DEFAULT, c"dlopen".as_ptr());
            let open = std::mem::transmute::<*mut c_void, Option<Open>>(open)?;
            let module = open(name.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
            let symbols =
                (!module.is_null()).then(|| Symbols::look_up(|it| libc::dlsym(module, it)));
            libc::dlerror();
            Runtime::adopt(symbols?)
        };
        Runtime::get().or_else(|| [c"libstdc++.so.6", c"libc++.so.1"].into_iter().find_map(open))
    }

    /// # Safety
    /// The exception is live.
    pub unsafe fn that_threw(header: *const Header) -> Option<&'static Runtime> {
        // SAFETY: as the caller promises.
        Runtime::get().filter(|runtime| unsafe { (*header).class } & !1 == runtime.class())
    }

    fn is_gnu(&self) -> bool {
        self.symbols.forced_unwind_type.is_some()
    }

    fn class(&self) -> u64 {
        if self.is_gnu() { GNU_CLASS } else { LLVM_CLASS }
    }

    /// The calling thread's. Do not keep it across a switch.
    pub fn exceptions(&self) -> &'static Cell<Exceptions> {
        // SAFETY: it lasts as long as the thread, and a cell stays on its thread.
        unsafe { &*(self.exceptions)().cast() }
    }

    pub fn count_in_flight(&self, change: i32) {
        let Exceptions { caught, uncaught } = self.exceptions().get();
        self.exceptions()
            .set(Exceptions { caught, uncaught: uncaught.wrapping_add_signed(change) });
    }

    /// # Safety
    /// This runtime threw it.
    unsafe fn catch(&self, thrown: Thrown) {
        self.count_in_flight(1);
        // SAFETY: as the caller promises.
        unsafe { (self.begin_catch)(thrown.header()) };
    }

    /// # Safety
    /// This runtime threw it.
    pub unsafe fn catch_and_end(&self, thrown: Thrown) {
        // SAFETY: as the caller promises.
        unsafe {
            self.catch(thrown);
            self.end_innermost();
        }
    }

    /// # Safety
    /// The innermost `catch` block will not end by itself.
    pub unsafe fn end_innermost(&self) {
        // SAFETY: as the caller promises. The exception's destructor may throw.
        unsafe { call(self.end_catch as usize, []) };
    }

    /// Does what `throw` does when nothing catches.
    ///
    /// # Safety
    /// This runtime threw it.
    pub unsafe fn terminate(&self, header: *mut Header) {
        // SAFETY: as the caller promises.
        unsafe { (self.begin_catch)(header) };
        if let Some(terminate) = self.symbols.terminate {
            terminate()
        }
    }

    /// None for another language's exception, which has only a header, and is the last of its list.
    ///
    /// # Safety
    /// `entry` is in a list of caught exceptions, for as long as the result is used.
    unsafe fn caught<'a>(&self, entry: usize) -> Option<&'a Caught> {
        let header = entry + if self.is_gnu() { GNU_PREFIX } else { LLVM_PREFIX };
        let caught = header - std::mem::offset_of!(Caught, header);
        // SAFETY: as the caller promises.
        unsafe {
            Runtime::that_threw(ptr::with_exposed_provenance(header))
                .map(|_| &*ptr::with_exposed_provenance(caught))
        }
    }

    /// How many `catch` blocks the calling thread is in.
    pub fn catch_depth(&self) -> usize {
        let (mut entry, mut depth) = (self.exceptions().get().caught, 0);
        while entry != 0 {
            // SAFETY: it is in the thread's list.
            let Some(caught) = (unsafe { self.caught(entry) }) else { return depth + 1 };
            depth += caught.handlers.get().unsigned_abs() as usize;
            entry = caught.next.get();
        }
        depth
    }

    /// Another list of the same exception objects, which can end apart from the first.
    ///
    /// # Safety
    /// `list` is one, and no thread changes it meanwhile.
    pub unsafe fn duplicate(&self, list: usize) -> usize {
        let Symbols { current, gnu_rethrow, gnu_release, llvm_rethrow, llvm_release, .. } =
            self.symbols;
        let functions = gnu_rethrow.zip(gnu_release).or(llvm_rethrow.zip(llvm_release));
        let Some((current, (rethrow, release))) = current.zip(functions) else {
            fatal(
                "cannot copy a continuation that is inside a catch block; link the program with \
                 -Wl,-u,_ZSt17current_exceptionv",
            )
        };
        let (exceptions, first) = (self.exceptions(), Cell::new(list));
        let (own, mut link) = (exceptions.get(), &first);
        while link.get() != 0 {
            // SAFETY: as the caller promises. A rethrown `exception_ptr` is a new entry for its object.
            unsafe {
                let Some(source) = self.caught(link.get()) else {
                    fatal("cannot copy a continuation that has caught another language's exception")
                };
                exceptions.set(Exceptions { caught: link.get(), uncaught: 0 });
                let mut pointer = current();
                let pointer = (&raw mut pointer).expose_provenance();
                exceptions.set(Exceptions::default());
                self.catch(Thrown::by(rethrow.get(), pointer, 0));
                call(release.get(), [pointer]);
                link.set(exceptions.get().caught);
                let Some(copy) = self.caught(link.get()) else { break };
                copy.handlers.set(source.handlers.get());
                copy.next.set(source.next.get());
                link = &copy.next;
            }
        }
        exceptions.set(own);
        first.get()
    }

    /// A C++ exception of the type `trek::unwinding` that holds `contents`, if this runtime can make one.
    pub fn new_unwinding<T: Copy>(&'static self, contents: T) -> Option<Thrown> {
        unsafe extern "C-unwind" fn throw(runtime: &'static Runtime, object: usize) {
            let of_type = runtime.unwinding_type.as_ref().map_or(ptr::null(), ptr::from_ref);
            let throw = runtime.symbols.throw.map_or(0, Opaque::get);
            // SAFETY: both are there, and the object is from `allocate`.
            unsafe { call(throw, [object, of_type.expose_provenance(), 0]) };
        }
        let (_, _, allocate) =
            (self.unwinding_type.as_ref()?, self.symbols.throw?, self.symbols.allocate?);
        let object = allocate(size_of::<T>());
        let runtime = ptr::from_ref(self).expose_provenance();
        // SAFETY: the object has room for it.
        unsafe {
            object.cast::<T>().write(contents);
            Some(Thrown::by(throw as *const () as usize, runtime, object.expose_provenance()))
        }
    }

    /// What [`new_unwinding`](Self::new_unwinding) has put in an exception, if it made this one.
    ///
    /// # Safety
    /// This runtime threw it, and every unwinding holds a `T`.
    pub unsafe fn unwinding<T: Copy>(&self, header: *const Header) -> Option<T> {
        let of_type = self.unwinding_type.as_ref()?;
        // SAFETY: as the caller promises. An object follows its header, and a dependent exception
        // starts with the address of its object.
        unsafe {
            let first_field =
                |header: *const Header| *header.byte_sub(GNU_PREFIX).cast::<*const T>();
            let is_dependent = (*header).class & 1 != 0;
            let object = if is_dependent { first_field(header) } else { header.add(1).cast() };
            ptr::addr_eq(first_field(object.cast::<Header>().sub(1)), of_type).then(|| *object)
        }
    }
}
