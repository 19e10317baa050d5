//! How threads divide a migration among them, which the models of the maps leave out.

use std::sync::atomic::Ordering::Relaxed;

use hazptr_core::sync::AtomicUsize;
use hazptr_table::shares::{Claim, Progress, SHARE};

use crate::harness::{model, race};

#[test]
fn whoever_ends_a_migration_sees_every_share() {
    const LEN: usize = 2 * SHARE;

    let outcomes = model(|| {
        let (progress, visits) = (Progress::new(), [(); LEN].map(|()| AtomicUsize::new(0)));
        let help = || {
            let outcome = progress.claim(LEN, drop, |share| {
                for visits in &visits[share] {
                    visits.fetch_add(1, Relaxed);
                }
            });
            if outcome == Claim::AllReady {
                assert!(visits.iter().all(|visits| visits.load(Relaxed) == 1));
            }
            outcome
        };
        let outcomes = race([&help, &help, &help]);
        assert!(outcomes.contains(&Claim::AllReady));
        outcomes
    });
    // The thread without a share has come both before the end and after it.
    assert!(
        outcomes
            .iter()
            .any(|outcomes| outcomes.contains(&Claim::NoneLeft))
    );
    assert!(outcomes.contains(&[Claim::ShareDone, Claim::AllReady, Claim::AllReady]));
}
