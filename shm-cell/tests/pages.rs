//! Pages that the cell did not write, holes that it did not make, and a file system that is full.

// Miri cannot map a file.
#![cfg(all(target_os = "linux", not(any(hazptr_loom, miri))))]

mod support;

use std::ffi::CString;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use hazptr_shm_cell::protocol::{Board, Writer};
use hazptr_shm_cell::{Limits, ShmCell};
use support::{Child, PAGE, Scratch, create, open, skip};

const VALUE: usize = 4 * PAGE as usize;

/// Runs `work` in a child that has a small tmpfs of its own in place of the scratch directory.
fn on_a_small_tmpfs(work: impl FnOnce(&Scratch)) {
    let scratch = Scratch::new();
    let directory = CString::new(scratch.path.parent().unwrap().as_os_str().as_bytes()).unwrap();
    Child::fork(|| {
        // SAFETY: the strings end in a zero, and the mount is seen by this process alone.
        let is_mounted = unsafe {
            let (user, group, tmpfs) = (libc::geteuid(), libc::getegid(), c"tmpfs".as_ptr());
            libc::unshare(libc::CLONE_NEWUSER | libc::CLONE_NEWNS) == 0
                && fs::write("/proc/self/setgroups", "deny").is_ok()
                && fs::write("/proc/self/uid_map", format!("0 {user} 1")).is_ok()
                && fs::write("/proc/self/gid_map", format!("0 {group} 1")).is_ok()
                && libc::mount(
                    tmpfs,
                    directory.as_ptr(),
                    tmpfs,
                    0,
                    c"size=1m".as_ptr().cast(),
                ) == 0
        };
        if is_mounted {
            work(&scratch);
        } else {
            let error = io::Error::last_os_error();
            skip(&format!(
                "no tmpfs can be mounted in a user namespace: {error}"
            ));
        }
    })
    .join();
}

/// Takes all the room that is left, until the result is dropped.
fn fill_up(scratch: &Scratch) -> File {
    let mut file = tempfile::tempfile_in(scratch.path.parent().unwrap()).unwrap();
    let error = file.write_all(&vec![1; 2 << 20]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::StorageFull);
    file
}

/// Replaces the file with a copy that has a hole for each page of zeroes, as `cp` makes.
fn copy_sparsely(scratch: &Scratch) {
    let bytes = fs::read(&scratch.path).unwrap();
    let file = File::create(&scratch.path).unwrap();
    file.set_len(bytes.len() as u64).unwrap();
    for (page, bytes) in (0..).zip(bytes.chunks(PAGE as usize)) {
        if bytes != [0; PAGE as usize] {
            file.write_all_at(bytes, page * PAGE).unwrap();
        }
    }
}

#[test]
fn a_store_frees_pages_that_the_cell_did_not_write() {
    let scratch = Scratch::new();
    scratch.create(VALUE, 8, 2).store(b"small").unwrap();
    // As a restore from `tar` does.
    fs::write(&scratch.path, fs::read(&scratch.path).unwrap()).unwrap();
    assert_eq!(scratch.resident(), PAGE + 13 * VALUE as u64);
    open(&scratch.path).unwrap().store(b"small").unwrap();
    assert_eq!(scratch.resident(), 2 * PAGE);
}

#[test]
fn a_buffer_keeps_its_length_until_its_pages_are_gone() {
    let words: Vec<_> = (0..Board::size(1, 1).unwrap().1)
        .map(|_| AtomicU64::new(0))
        .collect();
    let board = Board {
        words: &words,
        readers: 1,
        writers: 1,
    };
    board.len(2).store(7, Relaxed);
    for (is_punched, len) in [(false, 7), (true, 0)] {
        Writer::new(board, 1, |_| false).sweep([2], |_| is_punched);
        assert_eq!(board.len(2).load(Relaxed), len);
    }
}

#[test]
fn buffers_lie_on_the_pages_that_the_header_names() {
    const LARGE: u64 = 1 << 16;
    let scratch = Scratch::new();
    drop(scratch.create(100, 1, 1));
    let mut file = fs::read(&scratch.path).unwrap();
    file[40..48].copy_from_slice(&LARGE.to_ne_bytes());
    let sum = crc32fast::hash(&file[16..64]);
    file[12..16].copy_from_slice(&sum.to_ne_bytes());
    file.resize(5 * LARGE as usize, 0);
    fs::write(&scratch.path, file).unwrap();

    let cell = open(&scratch.path).unwrap();
    cell.store(b"value").unwrap();
    assert_eq!(cell.reader().unwrap().load(), b"value");
    assert_eq!(scratch.resident(), LARGE + PAGE);
    assert!(fs::read(&scratch.path).unwrap()[LARGE as usize..].starts_with(b"value"));
}

#[test]
fn values_stay_out_of_core_dumps() {
    fn is_left_out(bytes: *const u8) -> bool {
        let maps = fs::read_to_string("/proc/self/smaps").unwrap();
        let address = |hex| usize::from_str_radix(hex, 16).ok();
        let range = |line| {
            let (start, end) = str::split_once(line, ' ')?.0.split_once('-')?;
            Some(address(start)?..address(end)?)
        };
        maps.lines()
            .skip_while(|&line| !range(line).is_some_and(|range| range.contains(&bytes.addr())))
            .find(|line| line.starts_with("VmFlags"))
            .is_some_and(|flags| flags.contains(" dd"))
    }

    let scratch = Scratch::new();
    let cell = scratch.create(VALUE, 1, 1);
    cell.store(b"value").unwrap();
    // An emulator may ignore the advice.
    let probe = memmap2::MmapMut::map_anon(1).unwrap();
    probe.advise(memmap2::Advice::DontDump).unwrap();
    assert_eq!(
        is_left_out(cell.reader().unwrap().load().as_ptr()),
        is_left_out(probe.as_ptr())
    );
}

#[test]
fn holes_in_a_copy_give_an_error_on_a_full_tmpfs() {
    on_a_small_tmpfs(|scratch| {
        scratch.create(VALUE, 200, 1).store(&[0; VALUE]).unwrap();
        copy_sparsely(scratch);
        let ballast = fill_up(scratch);
        assert_eq!(
            open(&scratch.path).unwrap_err().kind(),
            ErrorKind::StorageFull
        );
        drop(ballast);

        let cell = open(&scratch.path).unwrap();
        let ballast = fill_up(scratch);
        for error in [
            cell.reader().unwrap_err(),
            cell.update(<[u8]>::to_vec).unwrap_err(),
        ] {
            assert_eq!(io::Error::from(error).kind(), ErrorKind::StorageFull);
        }
        drop(ballast);

        let mut reader = cell.reader().unwrap();
        let _ballast = fill_up(scratch);
        assert_eq!(reader.load(), [0; VALUE]);
    });
}

#[test]
fn a_full_tmpfs_fails_only_calls_that_need_more_room() {
    on_a_small_tmpfs(|scratch| {
        let cell = scratch.create(VALUE, 2, 1);
        let mut readers = [1, 2].map(|byte| {
            cell.store(&[byte; VALUE]).unwrap();
            let mut reader = cell.reader().unwrap();
            reader.load();
            reader
        });
        cell.store(b"3").unwrap();
        let _ballast = fill_up(scratch);
        let error = create(&scratch.path, Limits::default()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::AlreadyExists);
        let error = cell.store(&[4; VALUE]).unwrap_err();
        assert_eq!(io::Error::from(error).kind(), ErrorKind::StorageFull);

        // The first free buffer is empty, and the only room is in a later one.
        readers[0].release();
        cell.store(b"").unwrap();
        cell.store(b"").unwrap();
        let _ballast = fill_up(scratch);
        readers[1].release();
        cell.store(&[5; VALUE]).unwrap();
        assert_eq!(readers[0].load(), [5; VALUE]);
    });
}

/// Each version that a write frees here has cost it one question to the kernel.
#[test]
fn a_write_asks_about_a_bounded_number_of_readers() {
    let scratch = Scratch::new();
    let cell = scratch.create(1, 150, 1);
    let board = scratch.resident();
    let keep_a_version = |cell: &ShmCell| {
        let mut reader = cell.reader().unwrap();
        cell.store(b"!").unwrap();
        reader.load();
        reader
    };
    Child::fork(|| (0..150).for_each(|_| std::mem::forget(keep_a_version(&cell)))).join();
    for versions in [150 - 64, 150 - 128, 0] {
        cell.store(b"").unwrap();
        assert_eq!(scratch.resident(), board + versions * PAGE);
    }
}
