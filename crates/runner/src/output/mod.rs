//! The consumers of a study's records: the CSV files, the journal and the report, in a result
//! folder.

mod aside;
pub(crate) mod comparison;
pub(crate) mod csv;
mod folder;
pub(crate) mod journal;
mod manifest;
pub(crate) mod rare;
mod replace;
pub(crate) mod report;
pub(crate) mod wording;
mod writer;

pub(crate) use aside::set_aside_from;
pub(crate) use folder::Folder;
pub(crate) use manifest::Manifest;
pub(crate) use replace::replace_file;
pub(crate) use writer::FolderWriter;
