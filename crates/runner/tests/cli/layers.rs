//! The runner flows one way: a module uses only earlier layers, and no files use each other in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::sandbox::repository;

const LAYERS: [&str; 15] = [
    "text", "error", "cancel", "limits", "units", "scenario", "records", "config", "analysis", "simulate", "sizing",
    "output", "study", "cli", "python",
];

/// Each file's module path, with its code before its tests, and without comments.
type Sources = BTreeMap<Vec<String>, String>;

fn read(folder: &Path, module: &[String], sources: &mut Sources) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let own = if name == "mod" { module.to_vec() } else { [module, &[name]].concat() };
        if path.is_dir() {
            read(&path, &own, sources);
        } else if path.extension().is_some_and(|end| end == "rs") && own != ["lib"] && own != ["main"] {
            let text = std::fs::read_to_string(path).unwrap();
            let lines = text.lines().take_while(|line| *line != "#[cfg(test)]");
            sources.insert(own, lines.filter(|line| !line.trim().starts_with("//")).collect::<Vec<_>>().join("\n"));
        }
    }
}

/// The names that follow `prefix` in `code`. After `prefix{`, that is each name in the list.
fn names_after<'a>(code: &'a str, prefix: &'a str) -> impl Iterator<Item = &'a str> {
    let is_other = |letter: char| !letter.is_alphanumeric() && letter != '_';
    code.split(prefix).skip(1).flat_map(move |rest| {
        let end = if rest.starts_with('{') { rest.find(';') } else { rest.find(is_other) };
        rest[..end.unwrap_or(rest.len())].split(is_other).filter(|name| !name.is_empty())
    })
}

fn faults(sources: &Sources) -> Vec<String> {
    let (mut faults, mut uses) = (Vec::new(), BTreeMap::new());
    for (module, code) in sources {
        let layer =
            LAYERS.iter().position(|layer| *layer == module[0]).expect("a new module needs its place in LAYERS");
        // A name from the crate's root could be of any layer.
        let later = names_after(code, "crate::").filter(|name| !LAYERS[..=layer].contains(name));
        faults.extend(later.map(|name| format!("{} uses {name}", module.join("::"))));
        // What is not a sibling's is the parent's own, or comes through it.
        let parent = &module[..module.len() - 1];
        let owner = |name: &str| Some([parent, &[name.to_owned()]].concat()).filter(|file| sources.contains_key(file));
        let mut used: BTreeSet<_> =
            names_after(code, "super::").map(|name| owner(name).unwrap_or(parent.to_vec())).collect();
        used.extend(
            sources.keys().filter(|file| file.split_last().is_some_and(|(_, parent)| parent == module)).cloned(),
        );
        uses.insert(module.clone(), used);
    }
    // Files that use none of the others that are left are taken away. Whatever stays is in or behind a circle.
    while let Some(free) = uses.iter().find(|(_, used)| used.iter().all(|file| !uses.contains_key(file))) {
        let free = free.0.clone();
        uses.remove(&free);
    }
    faults.extend(uses.keys().map(|module| format!("{} is in a circle", module.join("::"))));
    faults
}

#[test]
fn modules_use_only_earlier_layers_and_form_no_circle() {
    let mut sources = Sources::new();
    read(&repository("crates/runner/src"), &[], &mut sources);
    assert!(sources.len() > 50);
    assert_eq!(faults(&sources), [""; 0]);
}

#[test]
fn a_later_layer_and_a_circle_are_found() {
    let files = [("config::a", "use super::b::B; use crate::output::Folder;"), ("config::b", "use super::{a, c};")];
    let sources = files.map(|(module, code)| (module.split("::").map(str::to_owned).collect(), code.to_owned()));
    assert_eq!(
        faults(&sources.into()),
        ["config::a uses output", "config::a is in a circle", "config::b is in a circle"]
    );
}
