//! Checks the outcome of a race against every sequential order of its operations.
//!
//! An order keeps each thread's operations in sequence. It need not respect the order in which loom
//! happened to run different threads, as nothing in the memory model ties them to it.

use std::fmt::Debug;

use crate::harness::race_all;

/// An operation on a plain collection, which specifies the container's.
pub(crate) trait Operation<State>: Copy + Debug {
    fn apply(self, state: &mut State) -> Option<u64>;
}

/// Races a thread for each program, and returns what `perform` gave for each operation.
pub(crate) fn race_programs<O: Copy>(
    programs: &[Vec<O>],
    perform: impl Fn(O) -> Option<u64>,
) -> Vec<Vec<Option<u64>>> {
    let threads: Vec<_> = programs
        .iter()
        .map(|program| || program.iter().copied().map(&perform).collect())
        .collect();
    race_all(&threads.iter().map(|thread| thread as _).collect::<Vec<_>>())
}

/// Asserts that some order of `programs` gives `results`, and leads from `start` to `end`.
pub(crate) fn assert_some_order<S: Clone + PartialEq + Debug, O: Operation<S>>(
    start: &S,
    programs: &[Vec<O>],
    results: &[Vec<Option<u64>>],
    end: &S,
) {
    fn search<S: Clone + PartialEq, O: Operation<S>>(
        state: &S,
        rest: &mut [(&[O], &[Option<u64>])],
        end: &S,
    ) -> bool {
        if rest.iter().all(|(program, _)| program.is_empty()) {
            return state == end;
        }
        (0..rest.len()).any(|thread| {
            let before @ ([operation, program @ ..], [result, results @ ..]) = rest[thread] else {
                return false;
            };
            let mut state = state.clone();
            rest[thread] = (program, results);
            let found = operation.apply(&mut state) == *result && search(&state, rest, end);
            rest[thread] = before;
            found
        })
    }

    let threads = programs.iter().zip(results);
    let mut rest: Vec<_> = threads.map(|(a, b)| (&a[..], &b[..])).collect();
    assert!(
        search(start, &mut rest, end),
        "no sequential order of {programs:?} gives {results:?} and turns {start:?} into {end:?}"
    );
}

/// Every unordered pair of one thread's `operations` and another's that could conflict, because at
/// least one of them changes `start`.
pub(crate) fn conflicting_pairs<S: Clone + PartialEq, O: Operation<S>>(
    start: &S,
    operations: impl Fn(u64) -> Vec<O>,
) -> Vec<[O; 2]> {
    let writes = |operation: O| {
        let mut state = start.clone();
        operation.apply(&mut state);
        state != *start
    };
    let (first, second) = (operations(1), operations(2));
    (0..first.len())
        .flat_map(|index| second[index..].iter().map(move |&other| (index, other)))
        .map(|(index, other)| [first[index], other])
        .filter(|pair| pair.iter().copied().any(writes))
        .collect()
}
