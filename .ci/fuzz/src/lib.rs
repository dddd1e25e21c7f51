//! What the fuzz targets share.

use std::io::Write;
use std::path::Path;

/// Calls `read` on a file that holds `bytes`.
pub fn with_file<T>(bytes: &[u8], read: impl FnOnce(&Path) -> T) -> T {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    read(file.path())
}

/// A config is either accepted, or refused by its file's name.
pub fn validate(bytes: &[u8]) {
    with_file(bytes, |path| {
        if let Err(error) = fluidgps::validate(path) {
            assert!(
                error.to_string().starts_with(path.to_str().unwrap()),
                "{error}"
            );
        }
    });
}
