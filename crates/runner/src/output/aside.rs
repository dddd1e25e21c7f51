//! What becomes of a folder's contents when a command needs the folder.
//!
//! They move to a folder beside it, `<name>.<suffix>`. A command replaces only its own older results.
//!
//! | what was there | suffix | until |
//! | --- | --- | --- |
//! | another command's results or work | that command's name | that command comes back and takes them up |
//! | its own results | `previous` | it has newer ones to put there |
//! | its own work on another study | `unfinished` | that study is run again, and resumes |

use std::path::{Path, PathBuf};

use super::folder::{Folder, draft_of};
use super::journal;
use super::manifest::Manifest;
use crate::error::Remark;
use crate::error::{Error, Result};

const UNFINISHED: &str = "unfinished";

impl Folder {
    /// Locks the folder for the results that `manifest` describes, which will include `files`.
    ///
    /// Work on the same study keeps its journal, if it still has one. All else is set aside, and
    /// `tell` hears of each move.
    pub(crate) fn open(path: &Path, manifest: Manifest, files: &[&str], tell: &dyn Fn(Remark)) -> Result<Self> {
        let mut folder = Self::lock(path, tell)?;
        let journal = manifest.command == "run";
        files.iter().try_for_each(|name| folder.ensure_free(name).and(folder.ensure_free(&draft_of(name))))?;
        if journal {
            folder.ensure_free(journal::FILE)?;
        }
        let resumes = folder.make_room_for(&manifest, tell)?;
        folder.clear(if resumes { journal::FILE } else { "" })?;
        let files = files.iter().map(|name| draft_of(name)).chain(journal.then(|| journal::FILE.to_owned()));
        folder.manifest = manifest;
        folder.manifest.files = files.collect();
        folder.save()?;
        Ok(folder)
    }

    /// Sets aside what is here, and tells whether the folder now has a journal that `next` can go on with.
    fn make_room_for(&mut self, next: &Manifest, tell: &dyn Fn(Remark)) -> Result<bool> {
        let here = self.path.display().to_string();
        if self.manifest.command != next.command && self.holds_anything() {
            let command = self.manifest.command.clone();
            let what = if self.manifest.complete { "results" } else { "unfinished work" };
            let kept = self.copy_aside(self.free_place(&command)?, Some(&command), tell)?;
            let again = if self.manifest.complete { "" } else { "; it resumes from there" };
            tell(Remark::Moved(format!("the {what} of `{command}` moved from {here} to {kept}{again}")));
            self.forget()?;
        }
        if !self.holds_anything() {
            self.take_back(&next.command, |_| true, tell)?;
        }
        let is_same = |old: &Manifest| next.command == "run" && (&old.study, old.shard) == (&next.study, next.shard);
        let resumes = is_same(&self.manifest) && (!self.manifest.complete || self.manifest.shard.is_some());
        if self.manifest.complete {
            let (place, replaces) = self.place_for_previous()?;
            let kept = self.copy_aside(place, None, tell)?;
            let older = if replaces { ", and replace the older ones there" } else { "" };
            tell(Remark::Moved(format!("the last results of `{}` in {here} are now in {kept}{older}", next.command)));
        } else if !resumes && self.holds_anything() {
            let kept = self.copy_aside(self.free_place(UNFINISHED)?, Some(UNFINISHED), tell)?;
            tell(Remark::Warning(format!(
                "{here} held unfinished work, and the inputs have changed; it is now in {kept}"
            )));
        }
        if resumes {
            return Ok(true);
        }
        self.forget()?;
        self.take_back(UNFINISHED, is_same, tell)
    }

    /// Whether there are results, or any work towards them.
    fn holds_anything(&self) -> bool {
        let is_work =
            |name: &String| (name == journal::FILE || self.manifest.complete) && self.path.join(name).is_file();
        self.manifest.files.iter().any(is_work)
    }

    fn forget(&mut self) -> Result<()> {
        self.clear("")?;
        self.manifest = Manifest::default();
        Ok(())
    }

    /// `<name>.<suffix>`, and then the same with `-2`, `-3` and so on.
    fn places(&self, suffix: &str) -> Result<impl Iterator<Item = PathBuf> + use<>> {
        let named = match self.path.file_name() {
            Some(_) => self.path.components().collect(),
            None => self.path.canonicalize().map_err(|error| Error::reading(&self.path, error))?,
        };
        // A manifest is a file like any other, so its command may hold anything.
        let suffix: String = suffix.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '-').collect();
        Ok((1_u64..).map(move |number| {
            let mut path = named.clone().into_os_string();
            path.push(if number == 1 { format!(".{suffix}") } else { format!(".{suffix}-{number}") });
            path.into()
        }))
    }

    fn free_place(&self, suffix: &str) -> Result<PathBuf> {
        Ok(self.places(suffix)?.find(|path| path.symlink_metadata().is_err()).unwrap_or_default())
    }

    /// The first place that no other command uses, and whether older results are there.
    fn place_for_previous(&self) -> Result<(PathBuf, bool)> {
        let own = format!("previous-{}", self.manifest.command);
        for path in self.places("previous")?.take(1).chain(self.places(&own)?) {
            match Manifest::read(&path)? {
                Some(old) if old.command != self.manifest.command => {}
                old => return Ok((path, old.is_some())),
            }
        }
        unreachable!("places have no end")
    }

    /// Returns the place's name. With a `mark`, the copy can be taken back.
    fn copy_aside(&self, place: PathBuf, mark: Option<&str>, tell: &dyn Fn(Remark)) -> Result<String> {
        let mut manifest = self.manifest.clone();
        manifest.set_aside = mark.map(str::to_owned);
        self.copy_to(&mut Self::lock(&place, tell)?, manifest)?;
        Ok(place.display().to_string())
    }

    /// Moves back the last that was set aside under `mark` and is `wanted`, and tells whether there was any.
    fn take_back(&mut self, mark: &str, wanted: impl Fn(&Manifest) -> bool, tell: &dyn Fn(Remark)) -> Result<bool> {
        // A place that was taken back leaves a gap, so the search goes some way past one.
        let mut gap = 0;
        let places = self.places(mark)?.take_while(|path| {
            gap = if path.exists() { 0 } else { gap + 1 };
            gap < 32
        });
        // The mark tells it from the folder of a config that happens to have such a name.
        let is_wanted = |old: Manifest| old.set_aside.as_deref() == Some(mark) && wanted(&old);
        let Some(place) = places.filter(|path| Manifest::read(path).ok().flatten().is_some_and(is_wanted)).last()
        else {
            return Ok(false);
        };
        let aside = Self::lock(&place, tell)?;
        let mut manifest = aside.manifest.clone();
        manifest.set_aside = None;
        aside.copy_to(self, manifest)?;
        aside.dissolve()?;
        let what = if self.manifest.complete { "results" } else { "unfinished work" };
        tell(Remark::Moved(format!("the {what} in {} moved back to {}", place.display(), self.path.display())));
        Ok(true)
    }
}
