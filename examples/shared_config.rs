//! One process publishes a routing table to several others, kills one of them, and carries on.
//!
//! ```text
//! cargo run --release --example shared_config
//! ```

#[cfg(target_os = "linux")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    match std::env::args_os().nth(1) {
        Some(path) => linux::read(path.as_ref()),
        None => linux::publish(),
    }
}

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("ShmCell needs Linux.");
}

#[cfg(target_os = "linux")]
mod linux {
    use std::collections::BTreeMap;
    use std::error::Error;
    use std::io::{self, BufRead, BufReader, Write};
    use std::path::Path;
    use std::process::{Child, Command, Stdio};

    use hazptr::{ShmCell, shm::Limits};

    type Routes = BTreeMap<String, u16>;

    /// Answers each path on the standard input with its port, from the latest table.
    pub(super) fn read(path: &Path) -> Result<(), Box<dyn Error>> {
        // SAFETY: only the crate changes the file.
        let mut routes = unsafe { ShmCell::open(path) }?.archived_reader::<Routes>()?;
        for request in io::stdin().lines() {
            let port = routes
                .load()?
                .get(request?.as_str())
                .map(|port| port.to_native());
            println!("{port:?} in version {}", routes.version());
        }
        Ok(())
    }

    fn ask(reader: &mut Child, request: &str) -> Result<String, Box<dyn Error>> {
        writeln!(reader.stdin.as_mut().ok_or("no input")?, "{request}")?;
        let mut answers = BufReader::new(reader.stdout.as_mut().ok_or("no output")?).lines();
        Ok(answers.next().ok_or("the reader has ended")??)
    }

    pub(super) fn publish() -> Result<(), Box<dyn Error>> {
        let directory = tempfile::tempdir()?;
        let path = directory.path().join("routes");
        // SAFETY: only the crate changes the file.
        let cell = unsafe {
            ShmCell::create(
                &path,
                Limits {
                    readers: 3,
                    ..Limits::default()
                },
            )
        }?;
        let spawn = || {
            Command::new(std::env::current_exe()?)
                .arg(&path)
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
        };
        let mut readers = [spawn()?, spawn()?, spawn()?];

        for (version, port) in (1..).zip(9090..9093) {
            cell.store_archived(&Routes::from([("/".into(), 8080), ("/api".into(), port)]))?;
            for reader in &mut readers {
                let answer = ask(reader, "/api")?;
                println!("reader {}: /api is at {answer}", reader.id());
                assert_eq!(answer, format!("Some({port}) in version {version}"));
            }
            if version == 1 {
                // It dies holding a version, and one of only three places. Its successor gets that place.
                println!("killing reader {}", readers[0].id());
                readers[0].kill()?;
                readers[0].wait()?;
                readers[0] = spawn()?;
            }
        }
        for mut reader in readers {
            drop(reader.stdin.take());
            assert!(reader.wait()?.success());
        }
        Ok(())
    }
}
