//! What an import gives: a config, and what was assumed or left out on the way.

use std::collections::HashSet;

use crate::error::Remark;

/// A note names this many things.
const LISTED: usize = 12;

pub(crate) struct ImportedConfig {
    /// One sentence for the top of the config.
    pub(crate) origin: &'static str,
    pub(crate) text: String,
    pub(crate) remarks: Vec<Remark>,
}

/// Notes in the order in which they first came up, each with the things that it is about.
#[derive(Default)]
pub(super) struct Notes {
    notes: Vec<(String, Vec<String>)>,
    seen: HashSet<(String, String)>,
}

impl Notes {
    pub(super) fn say(&mut self, what: &str) {
        self.names_of(what);
    }

    /// Adds a `name` to the list behind `what`.
    pub(super) fn list(&mut self, what: &str, name: &str) {
        if self.seen.insert((what.to_owned(), name.to_owned())) {
            let shown = crate::text::printable(name).replace('\n', "\\n");
            self.names_of(what).push(shown);
        }
    }

    fn names_of(&mut self, what: &str) -> &mut Vec<String> {
        let known = self.notes.iter().position(|note| note.0 == what);
        let place = known.unwrap_or(self.notes.len());
        self.notes
            .extend(known.is_none().then(|| (what.to_owned(), Vec::new())));
        &mut self.notes[place].1
    }

    pub(super) fn remarks(self) -> Vec<Remark> {
        let sentence = |(what, names): (String, Vec<String>)| match names.len() {
            0 => what,
            1..=LISTED => format!("{what}: {}", names.join(", ")),
            count => format!(
                "{what}: {} and {} more",
                names[..LISTED].join(", "),
                count - LISTED
            ),
        };
        self.notes
            .into_iter()
            .map(sentence)
            .map(Remark::Note)
            .collect()
    }
}
