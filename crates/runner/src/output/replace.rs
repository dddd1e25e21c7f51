//! Writing one file, so that it is either the old one or the whole new one.

use std::io::{self, Write};
use std::path::Path;

use crate::error::{Error, Result};

pub(crate) fn replace_file(path: &Path, text: &str) -> Result<()> {
    // A link stays a link.
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = target.parent().filter(|own| !own.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    let replace = || {
        let old = target.metadata().ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("it is no plain file; name one"));
        }
        std::fs::create_dir_all(folder)?;
        let create = |draft: &Path| std::fs::File::create_new(draft);
        let mut draft = tempfile::Builder::new().make_in(folder, create)?;
        draft.write_all(text.as_bytes())?;
        if let Some(old) = old {
            draft.as_file().set_permissions(old.permissions())?;
        }
        draft.as_file().sync_all()?;
        draft.persist(&target)?;
        Ok(())
    };
    replace().map_err(|error| Error::writing(path, error))
}
