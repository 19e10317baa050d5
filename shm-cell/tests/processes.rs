//! Real processes that race, stop, fork and die.

// Miri cannot map a file.
#![cfg(all(target_os = "linux", not(any(hazptr_loom, miri))))]

mod support;

use std::io::{ErrorKind, Read, Write, pipe};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;
use std::{hint, thread};

use hazptr_shm_cell::{Error, Limits, ShmCell};
use support::{Child, PAGE, Scratch, open};

const LONGEST: usize = 3 * PAGE as usize;

/// Its every word is `count`, and its length follows from that.
fn value(count: u64) -> Vec<u8> {
    count
        .to_ne_bytes()
        .repeat(1 + count as usize * 97 % (LONGEST / 8))
}

#[track_caller]
fn count_of(bytes: &[u8]) -> u64 {
    let count = u64::from_ne_bytes(*bytes.first_chunk().unwrap());
    assert!(bytes == value(count), "the value is torn");
    count
}

fn add_one(cell: &ShmCell) {
    cell.update(|old| value(count_of(old) + 1)).unwrap();
}

/// Forks a child that opens the cell itself, and returns once that is reading, or writing, for ever.
fn busy(scratch: &Scratch, writes: bool) -> Child {
    let (mut started, mut start) = pipe().unwrap();
    let child = Child::fork(move || {
        let cell = open(&scratch.path).unwrap();
        let (mut reader, mut last) = (cell.reader().unwrap(), 0);
        start.write_all(b"!").unwrap();
        loop {
            let held = reader.load();
            let count = count_of(held);
            if writes {
                add_one(&cell);
            }
            assert!(count >= last && count_of(hint::black_box(held)) == count);
            last = count;
        }
    });
    started.read_exact(&mut [0]).unwrap();
    child
}

/// Lets a child get to an instruction that the scheduler chooses.
fn dawdle(round: u64) {
    thread::sleep(Duration::from_micros(round * 37 % 150));
}

#[test]
fn thousands_of_deaths_lose_no_place_no_buffer_and_no_update() {
    let scratch = Scratch::new();
    let cell = scratch.create(LONGEST, 3, 3);
    cell.store(&value(0)).unwrap();
    let mut reader = cell.reader().unwrap();
    for round in 0..1_000 {
        let children = [busy(&scratch, true), busy(&scratch, round % 2 == 0)];
        dawdle(round);
        children.into_iter().for_each(Child::kill);
        // Each update adds one, so a lost one would leave the count behind the version.
        assert_eq!(count_of(reader.load()) + 1, reader.version());
    }
    assert!(reader.version() > 100, "the children hardly wrote");

    drop(reader);
    cell.store(b"last").unwrap();
    assert_eq!(
        scratch.resident(),
        2 * PAGE,
        "only the board and the value have pages"
    );
    let _readers = [(); 3].map(|()| cell.reader().unwrap());
    // Each closure fails its write, after taking one more place.
    let nested = |inner: &dyn Fn()| {
        let too_long = |_: &[u8]| (inner(), vec![0; LONGEST + 1]).1;
        assert!(matches!(cell.update(too_long), Err(Error::TooLarge { .. })));
    };
    nested(&|| {
        nested(&|| nested(&|| assert!(matches!(cell.store(b""), Err(Error::TooManyWriters)))))
    });
}

#[test]
fn a_stopped_process_blocks_nobody_and_finds_its_version_whole() {
    let scratch = Scratch::new();
    let cell = scratch.create(LONGEST, 2, 2);
    cell.store(&value(0)).unwrap();
    let (child, mut reader) = (busy(&scratch, true), cell.reader().unwrap());
    for round in 0..300 {
        dawdle(round);
        child.while_stopped(|| {
            let before = count_of(reader.load());
            // More than there are buffers.
            (0..10).for_each(|_| add_one(&cell));
            assert_eq!(count_of(reader.load()), before + 10);
        });
    }
    child.kill();
    assert_eq!(count_of(reader.load()) + 1, reader.version());
}

#[test]
fn a_forked_child_leaves_its_parents_version_alone() {
    let scratch = Scratch::new();
    let cell = scratch.create(LONGEST, 2, 1);
    cell.store(&value(7)).unwrap();
    let mut reader = Some(cell.reader().unwrap());
    let held: *const [u8] = reader.as_mut().unwrap().load();
    let churn = || (0..10).for_each(|_| add_one(&cell));

    Child::fork(|| drop(reader.take())).join();
    Child::fork(|| reader.as_mut().unwrap().release()).join();
    Child::fork(|| {
        let own = reader.as_mut().unwrap().load();
        churn();
        assert_eq!(count_of(own), 7);
        assert!(matches!(cell.reader(), Err(Error::TooManyReaders)));
        assert_eq!(count_of(reader.as_mut().unwrap().load()), 17);
    })
    .join();
    churn();
    // SAFETY: this process has not used its reader since.
    assert_eq!(count_of(unsafe { &*held }), 7);
    assert!(cell.reader().is_ok_and(|_second| cell.reader().is_err()));
}

#[test]
fn a_forked_child_without_a_place_never_loads() {
    let scratch = Scratch::new();
    let cell = scratch.create(8, 1, 1);
    cell.store(b"parent's").unwrap();
    let mut reader = cell.reader().unwrap();
    reader.load();
    Child::fork(|| {
        for _ in 0..2 {
            assert!(catch_unwind(AssertUnwindSafe(|| reader.load().len())).is_err());
        }
    })
    .join();
}

#[test]
fn a_dropped_reader_frees_its_place_though_a_child_has_its_descriptor() {
    let scratch = Scratch::new();
    let cell = scratch.create(8, 1, 1);
    let reader = cell.reader().unwrap();
    let _child = Child::fork(|| thread::sleep(Duration::from_secs(600)));
    drop(reader);
    assert!(cell.reader().is_ok());
}

#[test]
fn a_daemon_gets_the_only_place_from_its_dead_parent() {
    let scratch = Scratch::new();
    let cell = scratch.create(8, 1, 1);
    cell.store(b"!").unwrap();
    let ((mut go, mut say_go), (mut seen, mut report)) = (pipe().unwrap(), pipe().unwrap());
    Child::fork(|| {
        let mut reader = cell.reader().unwrap();
        let daemon = Child::fork(|| {
            go.read_exact(&mut [0]).unwrap();
            report.write_all(reader.load()).unwrap();
        });
        std::mem::forget((daemon, reader));
    })
    .join();
    drop(report);
    say_go.write_all(b"!").unwrap();
    seen.read_exact(&mut [0])
        .expect("the daemon could not load");
}

#[test]
fn a_child_forked_inside_an_update_writes_nothing() {
    let scratch = Scratch::new();
    let (cell, mut id) = (scratch.create(8, 1, 1), -1);
    let result = cell.update(|_| {
        // SAFETY: as in `Child::fork`. The parent goes on once the child has ended.
        unsafe {
            id = libc::fork();
            let mut status = 0;
            assert!(id == 0 || libc::waitpid(id, &raw mut status, 0) == id && status == 0);
        }
        vec![u8::from(id > 0)]
    });
    if id == 0 {
        // SAFETY: it ends the child.
        unsafe { libc::_exit(result.is_ok().into()) };
    }
    let mut reader = cell.reader().unwrap();
    assert_eq!(reader.load(), [1]);
    assert_eq!((result.is_ok(), reader.version()), (true, 1));
}

#[test]
fn racing_creators_agree_on_one_whole_file() {
    let scratch = Scratch::new();
    for _ in 0..30 {
        let join = || {
            // SAFETY: only the crate changes the file.
            let cell = unsafe { ShmCell::open_or_create(&scratch.path, Limits::default()) };
            cell.unwrap().update(|old| [old, b"x"].concat()).unwrap();
        };
        [(); 4]
            .map(|()| Child::fork(join))
            .into_iter()
            .for_each(Child::join);
        assert_eq!(
            open(&scratch.path).unwrap().reader().unwrap().load(),
            b"xxxx"
        );
        std::fs::remove_file(&scratch.path).unwrap();
        assert_eq!(
            scratch.path.parent().unwrap().read_dir().unwrap().count(),
            0
        );
    }
}

/// A limit on file offsets stands in for a full file system: both fail the write part of the way.
#[test]
fn a_write_that_the_system_refuses_leaves_the_value_whole() {
    let scratch = Scratch::new();
    let cell = scratch.create(LONGEST, 1, 1);
    cell.store(b"kept").unwrap();
    Child::fork(|| {
        let bytes = (2 * PAGE + LONGEST as u64) as libc::rlim_t;
        // SAFETY: both calls only change this process's settings.
        unsafe {
            libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
            libc::setrlimit(libc::RLIMIT_FSIZE, &libc::rlimit { rlim_cur: bytes, rlim_max: bytes });
        }
        assert!(matches!(cell.store(&[1; LONGEST]), Err(Error::Io(error)) if error.kind() == ErrorKind::FileTooLarge));
    })
    .join();
    assert_eq!(
        (cell.reader().unwrap().load(), scratch.resident()),
        (&b"kept"[..], 2 * PAGE)
    );
}

#[test]
fn a_load_makes_no_system_call() {
    let scratch = Scratch::new();
    let cell = scratch.create(8, 1, 1);
    let (mut from_child, mut to_parent) = pipe().unwrap();
    let child = Child::fork(|| {
        let mut reader = cell.reader().unwrap();
        // SAFETY: it only restricts this process, to `read`, `write` and `exit`.
        let is_strict =
            unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_STRICT) } == 0;
        to_parent.write_all(&[is_strict.into()]).unwrap();
        while reader.load() != b"end" {}
        to_parent.write_all(b"!").unwrap();
        // The filter forbids the usual exit. An emulator refuses the filter, and has threads of its own.
        if is_strict {
            // SAFETY: it ends the child's only thread.
            unsafe { libc::syscall(libc::SYS_exit, 0) };
        }
    });
    drop(to_parent);
    let mut is_strict = [0];
    from_child.read_exact(&mut is_strict).unwrap();
    if is_strict == [0] {
        support::skip("the child could not get a seccomp filter, and runs without one");
    }
    (0..100_u8).for_each(|byte| cell.store(&[byte]).unwrap());
    cell.store(b"end").unwrap();
    from_child
        .read_exact(&mut [0])
        .expect("the child was killed for a system call");
    child.join();
}
