//! The core's files import each other in one direction.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// From the bottom up.
const LAYERS: [&str; 11] = [
    "platform",
    "plugins",
    "protect",
    "retire",
    "state",
    "reclaim",
    "stats",
    "trap",
    "domain",
    "handles",
    "container",
];

/// Each module of the core, by its path, with the words of its `use` items.
fn modules() -> BTreeMap<Vec<String>, BTreeSet<String>> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../hazptr-core/src");
    let mut modules = BTreeMap::new();
    for layer in LAYERS {
        let children = fs::read_dir(source.join(layer)).into_iter().flatten();
        let children = children.map(|entry| entry.unwrap().path());
        for file in children.chain([source.join(layer).with_extension("rs")]) {
            let text = fs::read_to_string(&file).unwrap();
            let code = text.lines().filter(|line| !line.trim().starts_with("//"));
            let words = (code.collect::<String>().split(';'))
                .filter_map(|item| item.split_once("use ").map(|(_, path)| path))
                .filter(|path| {
                    ["crate", "super", "self"]
                        .iter()
                        .any(|it| path.starts_with(it))
                })
                .flat_map(|path| path.split(|it: char| !it.is_alphanumeric() && it != '_'))
                .map(String::from)
                .collect();
            let path = file.strip_prefix(&source).unwrap().with_extension("");
            let path = path.iter().map(|part| part.to_str().unwrap().into());
            modules.insert(path.collect(), words);
        }
    }
    modules
}

#[test]
fn every_module_is_in_a_layer() {
    let declared = include_str!("../../../hazptr-core/src/lib.rs").lines();
    let declared = declared.filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'));
    assert_eq!(Vec::from_iter(declared), LAYERS);
}

#[test]
fn no_layer_names_one_above_it() {
    for (module, words) in modules() {
        let above = LAYERS.iter().skip_while(|&&layer| layer != module[0]);
        for layer in above.skip(1) {
            assert!(!words.contains(*layer), "{module:?} names {layer}");
        }
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut left = modules();
    assert!(
        left.values().any(|words| !words.is_empty()),
        "it has found no import"
    );
    while !left.is_empty() {
        // `state` is a type's file as well as a folder. Its children would need that type's name.
        let name = |module: &[String]| match module {
            [only] if only == "state" => "State".into(),
            [.., last] => last.clone(),
            [] => unreachable!(),
        };
        let names = Vec::from_iter(left.keys().map(|module| name(module)));
        left.retain(|module, words| {
            (names.iter()).any(|other| *other != name(module) && words.contains(other))
        });
        assert!(left.len() < names.len(), "a circle among {names:?}");
    }
}
