//! A result folder that is either complete or says that it is not.
//!
//! The manifest lists a file before the file exists, and only listed files are ever moved or
//! removed. Results are written as `.partial` drafts, and get their names at the end.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::journal;
use super::manifest::{self, Manifest};
use crate::error::Remark;
use crate::error::{Error, Result};

const LOCK: &str = ".fluidgps-lock";
const NEXT_MANIFEST: &str = ".fluidgps-manifest";
const DRAFT: &str = ".partial";

pub(crate) struct Folder {
    pub(super) path: PathBuf,
    pub(super) manifest: Manifest,
    lock: Lock,
}

/// Held until it is dropped, or until the process ends, however that happens.
struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a forked child has a copy of the file, which would keep the lock.
        _ = self.0.unlock();
    }
}

impl Folder {
    pub(super) fn lock(path: &Path, tell: &dyn Fn(Remark)) -> Result<Self> {
        let failed = |error| Error::writing(path, error);
        fs::create_dir_all(path).map_err(failed)?;
        // Windows cannot lock a file that is only open to append.
        let lock = File::options()
            .create(true)
            .write(true)
            .truncate(false)
            .open(path.join(LOCK))
            .map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                return Err(Error::at(
                    path,
                    "is in use by another fluidgps; wait for that, or use another --out",
                ));
            }
            Err(TryLockError::Error(error)) => {
                let path = path.display();
                tell(Remark::Warning(format!(
                    "{path} cannot be locked ({error}); let no other run write there"
                )));
            }
        }
        Ok(Self {
            path: path.to_owned(),
            manifest: Manifest::read(path)?.unwrap_or_default(),
            lock: Lock(lock),
        })
    }

    pub(crate) fn journal(&self) -> PathBuf {
        self.path.join(journal::FILE)
    }

    pub(super) fn ensure_free(&self, name: &str) -> Result<()> {
        let path = self.path.join(name);
        if path.symlink_metadata().is_ok() && !self.manifest.files.iter().any(|own| own == name) {
            return Err(Error::at(
                &path,
                "was not written by fluidgps, and is in the way; move it, or use another --out",
            ));
        }
        Ok(())
    }

    /// The new manifest is on the disk before it takes the old one's name, and so is that name
    /// before anything that relies on it.
    pub(super) fn save(&self) -> Result<()> {
        let next = self.path.join(NEXT_MANIFEST);
        let path = self.path.join(manifest::FILE);
        let replace = || {
            remove(&next)?;
            let mut writer = BufWriter::new(File::create_new(&next)?);
            serde_json::to_writer_pretty(&mut writer, &self.manifest)?;
            writer.write_all(b"\n")?;
            writer.into_inner()?.sync_all()?;
            fs::rename(&next, &path)?;
            sync_folder(&self.path)
        };
        replace().map_err(|error| Error::writing(&path, error))
    }

    /// Makes sure that the listed files' names are on the disk, and the folder's own.
    pub(crate) fn sync_names(&self) -> Result<()> {
        let paths = self
            .manifest
            .files
            .iter()
            .map(|name| self.path.join(name))
            .chain([self.path.clone()]);
        let folders: std::collections::BTreeSet<_> = paths
            .filter_map(|path| Some(path.parent()?.to_owned()))
            .collect();
        folders.iter().try_for_each(|folder| {
            sync_folder(folder).map_err(|error| Error::writing(folder, error))
        })
    }

    /// Removes the listed files, but for `spared`.
    pub(super) fn clear(&mut self, spared: &str) -> Result<()> {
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

    /// Gives the listed files a second home in `other`, in place of its own, under the `manifest`.
    /// One whole copy exists at all times.
    pub(super) fn copy_to(&self, other: &mut Self, manifest: Manifest) -> Result<()> {
        let names: Vec<_> = self
            .manifest
            .files
            .iter()
            .filter(|name| self.path.join(name).is_file())
            .collect();
        names.iter().try_for_each(|name| other.ensure_free(name))?;
        other.clear("")?;
        other.manifest = manifest;
        let complete = std::mem::take(&mut other.manifest.complete);
        other.save()?;
        for name in names {
            let from = self.path.join(name);
            let to = other.path.join(name);
            let copy = |_| {
                let mut copy = File::create_new(&to)?;
                io::copy(&mut File::open(&from)?, &mut copy).and_then(|_| copy.sync_data())
            };
            let linked = to
                .parent()
                .map_or(Ok(()), fs::create_dir_all)
                .and_then(|()| fs::hard_link(&from, &to).or_else(copy));
            linked.map_err(|error| Error::writing(&to, error))?;
        }
        other.sync_names()?;
        other.manifest.complete = complete;
        other.save()
    }

    /// Removes all that fluidgps has written, and then the folder, unless anything else is in it.
    pub(super) fn dissolve(mut self) -> Result<()> {
        self.clear("")?;
        drop(self.lock);
        for path in [manifest::FILE, LOCK].map(|name| self.path.join(name)) {
            remove(&path).map_err(|error| Error::writing(&path, error))?;
        }
        _ = fs::remove_dir(&self.path);
        Ok(())
    }

    /// Starts one of the files that were named to [`Self::open`].
    pub(super) fn draft(&self, name: &str) -> Result<Draft> {
        let path = self.path.join(draft_of(name));
        let file = path
            .parent()
            .map_or(Ok(()), fs::create_dir_all)
            .and_then(|()| File::create_new(&path));
        Ok(Draft {
            writer: BufWriter::new(file.map_err(|error| Error::writing(&path, error))?),
            path,
        })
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
        let names: Vec<String> = self
            .manifest
            .files
            .iter()
            .filter_map(|name| Some(name.strip_suffix(DRAFT)?.to_owned()))
            .collect();
        self.list(names.iter().cloned())?;
        for name in &names {
            let path = self.path.join(name);
            fs::rename(self.path.join(draft_of(name)), &path)
                .map_err(|error| Error::writing(&path, error))?;
        }
        self.sync_names()?;
        let had_journal = std::mem::replace(&mut self.manifest.files, names)
            .iter()
            .any(|name| name == journal::FILE);
        if self.manifest.shard.is_some() {
            self.manifest.files.push(journal::FILE.to_owned());
        } else if had_journal {
            remove(&self.journal()).map_err(|error| Error::writing(&self.journal(), error))?;
        }
        self.manifest.complete = true;
        self.save()
    }
}

pub(super) fn draft_of(name: &str) -> String {
    format!("{name}{DRAFT}")
}

/// Only Unix can sync a folder. Not every file system there does, and a parent may be unreadable.
fn sync_folder(path: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, NotFound, PermissionDenied, Unsupported};
    let path = if path.as_os_str().is_empty() {
        Path::new(".")
    } else {
        path
    };
    match if cfg!(unix) {
        File::open(path).and_then(|folder| folder.sync_all())
    } else {
        Ok(())
    } {
        Err(error)
            if ![InvalidInput, Unsupported, PermissionDenied, NotFound].contains(&error.kind()) =>
        {
            Err(error)
        }
        _ => Ok(()),
    }
}

fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|error| {
        if error.kind() == io::ErrorKind::NotFound {
            Ok(())
        } else {
            Err(error)
        }
    })
}

/// A file on its way.
pub(super) struct Draft {
    writer: BufWriter<File>,
    path: PathBuf,
}

impl Draft {
    pub(super) fn write(&mut self, text: &str) -> Result<()> {
        self.writer
            .write_all(text.as_bytes())
            .map_err(|error| Error::writing(&self.path, error))
    }

    /// A network file system may tell of a full disk only now.
    pub(super) fn close(mut self) -> Result<()> {
        self.writer
            .flush()
            .and_then(|()| self.writer.get_ref().sync_data())
            .map_err(|error| Error::writing(&self.path, error))
    }
}
