//! A result folder that is either complete or says that it is not.
//!
//! The manifest lists a file before the file exists, and only listed files are ever moved or
//! removed. Results are written as `.partial` drafts, and get their names at the end.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::{Manifest, journal, manifest};
use crate::error::{Error, Result};
use crate::terminal;

const LOCK: &str = ".fluidgps-lock";
const NEXT_MANIFEST: &str = ".fluidgps-manifest";
const DRAFT: &str = ".partial";

pub(crate) struct Folder {
    path: PathBuf,
    pub(super) manifest: Manifest,
    /// Held until the process ends, however that happens.
    _lock: File,
}

impl Folder {
    /// Locks the folder for the results that `manifest` describes, which will include `files`.
    ///
    /// Work on the same study keeps its journal, if it still has one. Other results are set aside.
    pub(crate) fn open(path: &Path, manifest: Manifest, files: &[&str]) -> Result<Self> {
        let mut folder = Self::lock(path)?;
        let journal = manifest.command == "run";
        files.iter().try_for_each(|name| folder.ensure_free(name).and(folder.ensure_free(&draft_of(name))))?;
        if journal {
            folder.ensure_free(journal::FILE)?;
        }
        let old = &folder.manifest;
        let same = journal && old.command == "run" && old.study == manifest.study && old.shard == manifest.shard;
        let resumes = same && (!old.complete || old.shard.is_some());
        if old.complete {
            let kept = folder.copy_aside("previous")?;
            terminal::note(format!("the results that were in {} are now in {}", path.display(), kept.display()));
        } else if !resumes && !old.files.is_empty() {
            let (path, kept) = (path.display(), folder.copy_aside("unfinished")?);
            terminal::warn(format!(
                "{path} held unfinished work, and the inputs have changed; it is now in {}",
                kept.display()
            ));
        }
        folder.clear(if resumes { journal::FILE } else { "" })?;
        let files = files.iter().map(|name| draft_of(name)).chain(journal.then(|| journal::FILE.to_owned()));
        folder.manifest = manifest;
        folder.manifest.files = files.collect();
        folder.save()?;
        Ok(folder)
    }

    fn lock(path: &Path) -> Result<Self> {
        let failed = |error| Error::writing(path, error);
        fs::create_dir_all(path).map_err(failed)?;
        let lock = File::options().create(true).append(true).open(path.join(LOCK)).map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                return Err(Error::at(path, "is in use by another fluidgps; wait for that, or use another --out"));
            }
            Err(TryLockError::Error(error)) => {
                terminal::warn(format!("{} cannot be locked ({error}); let no other run write there", path.display()));
            }
        }
        Ok(Self { path: path.to_owned(), manifest: Manifest::read(path)?.unwrap_or_default(), _lock: lock })
    }

    pub(crate) fn journal(&self) -> PathBuf {
        self.path.join(journal::FILE)
    }

    fn ensure_free(&self, name: &str) -> Result<()> {
        let path = self.path.join(name);
        if path.symlink_metadata().is_ok() && !self.manifest.files.iter().any(|own| own == name) {
            return Err(Error::at(
                &path,
                "was not written by fluidgps, and is in the way; move it, or use another --out",
            ));
        }
        Ok(())
    }

    fn save(&self) -> Result<()> {
        self.replace_manifest(|next| {
            let mut writer = BufWriter::new(File::create_new(next)?);
            serde_json::to_writer_pretty(&mut writer, &self.manifest)?;
            writer.write_all(b"\n")?;
            writer.flush()
        })
    }

    fn replace_manifest(&self, write: impl FnOnce(&Path) -> io::Result<()>) -> Result<()> {
        let (next, path) = (self.path.join(NEXT_MANIFEST), self.path.join(manifest::FILE));
        remove(&next)
            .and_then(|()| write(&next))
            .and_then(|()| fs::rename(&next, &path))
            .map_err(|e| Error::writing(&path, e))
    }

    /// Removes the listed files, but for `spared`.
    fn clear(&mut self, spared: &str) -> Result<()> {
        if std::mem::take(&mut self.manifest.complete) {
            self.save()?;
        }
        for name in self.manifest.files.iter().filter(|name| *name != spared) {
            let path = self.path.join(name);
            remove(&path).map_err(|error| Error::writing(&path, error))?;
            if let Some(subfolder) = path.parent().filter(|_| name.contains('/')) {
                // It stays while anything else is in it.
                _ = fs::remove_dir(subfolder);
            }
        }
        Ok(())
    }

    /// Gives the listed files a second home, `<name>.<suffix>`. One whole copy exists at all times.
    fn copy_aside(&self, suffix: &str) -> Result<PathBuf> {
        let named = if self.path.file_name().is_some() {
            Ok(self.path.components().collect())
        } else {
            self.path.canonicalize()
        };
        let mut path = named.map_err(|error| Error::reading(&self.path, error))?.into_os_string();
        path.push(format!(".{suffix}"));
        let mut aside = Self::lock(Path::new(&path))?;
        let names: Vec<_> = self.manifest.files.iter().filter(|name| self.path.join(name).is_file()).collect();
        names.iter().try_for_each(|name| aside.ensure_free(name))?;
        aside.clear("")?;
        aside.manifest = self.manifest.clone();
        aside.manifest.complete = false;
        aside.save()?;
        let link = |name: &str, to: &Path| {
            let from = self.path.join(name);
            to.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::hard_link(&from, to).or_else(|_| fs::copy(&from, to).map(drop))
        };
        for name in names {
            link(name, &aside.path.join(name)).map_err(|error| Error::writing(&aside.path.join(name), error))?;
        }
        aside.replace_manifest(|next| link(manifest::FILE, next))?;
        Ok(aside.path)
    }

    /// Starts one of the files that were named to [`Self::open`].
    pub(super) fn draft(&self, name: &str) -> Result<Draft> {
        let path = self.path.join(draft_of(name));
        let file = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create_new(&path));
        Ok(Draft { writer: BufWriter::new(file.map_err(|error| Error::writing(&path, error))?), path })
    }

    /// Writes whole files, as (name, text), which need not have been named before.
    pub(crate) fn write_all(&mut self, files: &[(String, String)]) -> Result<()> {
        self.list(files.iter().map(|file| draft_of(&file.0)))?;
        files.iter().try_for_each(|(name, text)| {
            let mut draft = self.draft(name)?;
            draft.write(text)?;
            draft.close()
        })
    }

    fn list(&mut self, names: impl Iterator<Item = String>) -> Result<()> {
        for name in names {
            self.ensure_free(&name)?;
            if !self.manifest.files.contains(&name) {
                self.manifest.files.push(name);
            }
        }
        self.save()
    }

    /// Gives the drafts their names, and marks the folder complete. Only a shard keeps its journal.
    pub(crate) fn finish(mut self) -> Result<()> {
        let names: Vec<String> =
            self.manifest.files.iter().filter_map(|name| Some(name.strip_suffix(DRAFT)?.to_owned())).collect();
        self.list(names.iter().cloned())?;
        for name in &names {
            let path = self.path.join(name);
            fs::rename(self.path.join(draft_of(name)), &path).map_err(|error| Error::writing(&path, error))?;
        }
        let had_journal = std::mem::replace(&mut self.manifest.files, names).iter().any(|name| name == journal::FILE);
        if self.manifest.shard.is_some() {
            self.manifest.files.push(journal::FILE.to_owned());
        } else if had_journal {
            remove(&self.journal()).map_err(|error| Error::writing(&self.journal(), error))?;
        }
        self.manifest.complete = true;
        self.save()
    }
}

fn draft_of(name: &str) -> String {
    format!("{name}{DRAFT}")
}

fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// A file on its way.
pub(super) struct Draft {
    writer: BufWriter<File>,
    path: PathBuf,
}

impl Draft {
    pub(super) fn write(&mut self, text: &str) -> Result<()> {
        self.writer.write_all(text.as_bytes()).map_err(|error| Error::writing(&self.path, error))
    }

    /// A network file system may tell of a full disk only now.
    pub(super) fn close(mut self) -> Result<()> {
        self.writer
            .flush()
            .and_then(|()| self.writer.get_ref().sync_data())
            .map_err(|error| Error::writing(&self.path, error))
    }
}
