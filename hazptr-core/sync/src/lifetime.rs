//! The end of a thread, and of the library that holds this code.

use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;

use crate::unordered::AtomicBool;
use crate::{LOOM, per_thread};

/// A function, and its argument.
type Hook = (unsafe fn(*const ()), *const ());

/// One for the core, and one for the pool.
struct Hooks([Cell<Option<Hook>>; 2]);

impl Hooks {
    const fn new() -> Self {
        Self([Cell::new(None), Cell::new(None)])
    }

    fn add(&self, hook: Hook) -> bool {
        let free = self.0.iter().find(|place| place.get().is_none());
        free.map(|place| place.set(Some(hook))).is_some()
    }

    fn run(&self) {
        // After a failure loom drops its thread-locals outside the model.
        if LOOM && std::thread::panicking() {
            return;
        }
        for (hook, argument) in self.0.iter().filter_map(Cell::get) {
            // SAFETY: the contract of `at_thread_exit`.
            unsafe { hook(argument) };
        }
    }
}

/// Has `hook` called with `argument` when this thread exits. Returns `false` if it is too late for
/// that. It may take a lock in the C library.
///
/// # Safety
///
/// The call is sound at any later point in this thread's life.
#[must_use]
pub unsafe fn at_thread_exit(hook: unsafe fn(*const ()), argument: *const ()) -> bool {
    keep_loaded();
    os::add((hook, argument))
}

/// Keeps the shared library that holds this code, if it is in one, from being unloaded. Exit hooks
/// and other libraries' containers point into it. The first call takes the loader's lock.
pub fn keep_loaded() {
    static ASKED: AtomicBool = AtomicBool::new(false);

    if !ASKED.load(Relaxed) && !ASKED.swap(true, Relaxed) {
        os::keep_loaded(core::ptr::from_ref(&ASKED).cast());
    }
}

/// glibc runs the destructors of Rust's thread-locals first, and then those of pthread keys. It
/// never runs one of the first kind that one of the second has registered, so the hooks hang on a
/// key: a key that is set that late still gets its turn.
#[cfg(all(target_os = "linux", not(any(miri, hazptr_loom))))]
mod os {
    use core::ffi::c_void;
    use core::mem::MaybeUninit;
    use core::ptr;
    use core::sync::atomic::Ordering::{AcqRel, Acquire};

    use super::{Cell, Hook, Hooks, per_thread};
    use crate::unordered::AtomicU64;

    per_thread! {
        static HOOKS: Hooks = Hooks::new();
    }
    per_thread! {
        static HAS_EXITED: Cell<bool> = Cell::new(false);
    }

    extern "C" fn exit(_: *mut c_void) {
        HAS_EXITED.set(true);
        HOOKS.with(Hooks::run);
    }

    /// Threads may race to make it, so that none waits for another.
    fn key() -> Option<libc::pthread_key_t> {
        static KEY: AtomicU64 = AtomicU64::new(u64::MAX);

        // Acquire: pairs with the CAS below, so the C library knows the key on this thread too.
        if let Ok(key) = KEY.load(Acquire).try_into() {
            return Some(key);
        }
        let mut key = 0;
        // SAFETY: `key` is valid for the write, and `keep_loaded` keeps `exit` mapped.
        if unsafe { libc::pthread_key_create(&mut key, Some(exit)) } != 0 {
            return None;
        }
        // AcqRel: pairs with the load above, and with this CAS in a faster thread.
        let Err(winner) = KEY.compare_exchange(u64::MAX, key.into(), AcqRel, Acquire) else {
            return Some(key);
        };
        // SAFETY: the key was made just above, and never set.
        unsafe { libc::pthread_key_delete(key) };
        winner.try_into().ok()
    }

    pub(super) fn add(hook: Hook) -> bool {
        // SAFETY: the key is valid. Its value only has to differ from null.
        let arm = |key| unsafe { libc::pthread_setspecific(key, ptr::dangling()) } == 0;
        !HAS_EXITED.get() && key().is_some_and(arm) && HOOKS.with(|hooks| hooks.add(hook))
    }

    pub(super) fn keep_loaded(address: *const c_void) {
        let object_at = |address| {
            let mut info = MaybeUninit::uninit();
            // SAFETY: `dladdr` accepts any address, and fills `info` unless it returns zero.
            unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
        };
        // SAFETY: `getauxval` takes an integer, and only reads.
        let program = ptr::without_provenance(unsafe { libc::getauxval(libc::AT_PHDR) } as usize);
        // The program itself is left out, as `dlopen` would look for its name in the file system.
        if let (Some(this), Some(program)) = (object_at(address), object_at(program))
            && this.dli_fbase != program.dli_fbase
        {
            let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
            // SAFETY: the name is the loader's own C string, and `RTLD_NOLOAD` runs no code.
            unsafe { libc::dlopen(this.dli_fname, flags) };
        }
    }
}

#[cfg(not(all(target_os = "linux", not(any(miri, hazptr_loom)))))]
mod os {
    use super::{Hook, Hooks, per_thread};

    struct RunOnDrop(Hooks);

    impl Drop for RunOnDrop {
        fn drop(&mut self) {
            self.0.run();
        }
    }

    per_thread! {
        static HOOKS: RunOnDrop = RunOnDrop(Hooks::new());
    }

    pub(super) fn add(hook: Hook) -> bool {
        HOOKS.try_with(|hooks| hooks.0.add(hook)).unwrap_or(false)
    }

    #[cfg(all(windows, not(miri)))]
    pub(super) fn keep_loaded(address: *const u16) {
        use windows_sys::Win32::System::LibraryLoader::{
            GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS as FROM_ADDRESS,
            GET_MODULE_HANDLE_EX_FLAG_PIN as PIN, GetModuleHandleExW,
        };

        // SAFETY: with `FROM_ADDRESS` the name is an address in the module, and is not read.
        unsafe { GetModuleHandleExW(FROM_ADDRESS | PIN, address, &mut core::ptr::null_mut()) };
    }

    #[cfg(not(all(windows, not(miri))))]
    pub(super) fn keep_loaded(_: *const ()) {}
}
