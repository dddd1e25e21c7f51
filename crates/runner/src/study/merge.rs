//! Joining shards.

use fluidgps_engine::SharedSort;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::options::{Options, Remarks};
use super::results::Results;
use crate::error::{Error, Remark, Result};
use crate::output::{Folder, FolderWriter, Manifest, journal, set_aside_from};
use crate::records::Shard;
use crate::records::rows::Tables;
use crate::units::counted;

struct ShardFolder<'a> {
    path: &'a Path,
    manifest: Manifest,
    journal: journal::Reader,
}

/// Joins the folders of all `shards` of a study, in any order, into the folder `out`, as one run
/// would have written it.
///
/// # Errors
/// If a shard is missing, repeated, unfinished, damaged or of another study.
pub fn merge(
    shards: &[impl AsRef<Path>],
    out: impl AsRef<Path>,
    options: &Options,
) -> Result<Results> {
    let out = out.as_ref();
    let remarks = Remarks::new(options);
    if shards.is_empty() {
        return Err(Error::new("no shard is named; name the folders of all"));
    }
    let shards = without_set_aside(shards.iter().map(AsRef::as_ref).collect(), &remarks);
    let parts: Vec<Result<ShardFolder>> = shards.iter().map(|path| open(path, out)).collect();
    let refusals: Vec<String> = parts
        .iter()
        .filter_map(|part| Some(part.as_ref().err()?.to_string()))
        .collect();
    if !refusals.is_empty() {
        return Err(Error::new(refusals.join("\n")));
    }
    let mut parts = in_order(parts.into_iter().flatten().collect())?;
    let first = &parts[0].manifest;
    let outline = parts[0].journal.outline.clone();
    let mut manifest = Manifest::new(
        "merge",
        first.config(),
        first.inputs.clone(),
        outline.extras(),
    )
    .assuming(first.assumed.clone());
    manifest.study.clone_from(&first.study);
    let blocks = outline.blocks;
    let count = parts.len() as u64;
    let folder = Folder::open(out, manifest, &FolderWriter::files(&outline), &|remark| {
        remarks.tell(remark)
    })?;
    let mut writer = FolderWriter::new(folder, outline)?;
    for block in 0..blocks {
        options.cancel.check()?;
        parts[(block % count) as usize]
            .journal
            .next_block(|record| writer.take_stored(record))?;
        options.report_progress(block + 1, blocks);
    }
    Ok(Results::new(writer.finish()?, Tables::default(), remarks))
}

/// A pattern such as `shards/*` also takes in what a shard's second run has set aside.
fn without_set_aside<'a>(named: Vec<&'a Path>, remarks: &Remarks) -> Vec<&'a Path> {
    let all: BTreeSet<&Path> = named.iter().copied().collect();
    let is_aside =
        |path: &&Path| set_aside_from(path).is_some_and(|origin| all.contains(origin.as_path()));
    let (aside, shards): (Vec<&Path>, Vec<&Path>) = named.into_iter().partition(is_aside);
    if let Some(first) = aside.first() {
        let count = counted(aside.len() as u64, "folder");
        remarks.tell(Remark::Note(format!(
            "left out {count} of a shard's earlier work, such as {}",
            first.display()
        )));
    }
    shards
}

fn open<'a>(path: &'a Path, out: &Path) -> Result<ShardFolder<'a>> {
    let refuse = |reason: &str| Error::at(path, reason);
    if path
        .canonicalize()
        .is_ok_and(|real| out.canonicalize().is_ok_and(|out| out == real))
    {
        return Err(refuse(
            "is both a shard and the result folder; choose another --out",
        ));
    }
    let manifest = Manifest::read(path)?.ok_or_else(|| {
        refuse("has no manifest.json: it is missing, or no shard; run that shard")
    })?;
    let shard = manifest
        .shard
        .ok_or_else(|| refuse("is not a shard, since it was not run with --shard; leave it out"))?;
    let again = |state: &str| {
        refuse(&format!(
            "shard {}/{} is {state}; run it again",
            shard.index, shard.count
        ))
    };
    if !manifest.complete {
        return Err(again("unfinished"));
    }
    let sound = |journal: &journal::Reader| {
        let own = journal.shard == shard && manifest.study.as_ref() == Some(&journal.outline.study);
        own && journal.blocks == shard.share_of(journal.outline.blocks)
    };
    let journal = journal::Reader::open(&path.join(journal::FILE))?.filter(sound);
    Ok(ShardFolder {
        path,
        journal: journal.ok_or_else(|| again("damaged, or has lost its blocks.bin"))?,
        manifest,
    })
}

/// The parts by index, if they are all of one study, once each.
fn in_order(mut parts: Vec<ShardFolder>) -> Result<Vec<ShardFolder>> {
    let kind = |part: &ShardFolder| (part.journal.outline.study.clone(), part.journal.shard.count);
    let mut votes = BTreeMap::new();
    for part in &parts {
        *votes.entry(kind(part)).or_insert(0) += 1;
    }
    let usual = parts
        .iter()
        .rev()
        .max_by_key(|part| votes[&kind(part)])
        .unwrap_or(&parts[0]);
    let count = usual.journal.shard.count;
    if let Some(foreign) = parts.iter().find(|part| kind(part) != kind(usual)) {
        let difference = match foreign.journal.shard {
            Shard { count: other, .. } if other != count => {
                format!("one of {other} shards, not of {count}")
            }
            _ if foreign.manifest.version != usual.manifest.version => {
                "from another version of fluidgps".to_owned()
            }
            _ => "from another study (its config, flags or traces differ)".to_owned(),
        };
        let usual = usual.path.display();
        return Err(Error::at(
            foreign.path,
            format!(
                "is foreign: beside {usual}, it is {difference}; leave it out, or run it again"
            ),
        ));
    }
    parts.shared_sort_by_key(|part| part.journal.shard.index);
    if let Some([one, other]) = parts
        .windows(2)
        .find(|pair| pair[0].journal.shard == pair[1].journal.shard)
    {
        let index = one.journal.shard.index;
        let one = one.path.display();
        return Err(Error::at(
            other.path,
            format!("shard {index}/{count} is repeated: {one} is the same; name it once"),
        ));
    }
    let absent = (0..count).filter(|index| {
        parts
            .binary_search_by_key(index, |part| part.journal.shard.index)
            .is_err()
    });
    let absent: Vec<String> = absent
        .take(50)
        .map(|index| format!("{index}/{count}"))
        .collect();
    if !absent.is_empty() {
        let missing = count - parts.len() as u64;
        let names = absent.join(", ");
        return Err(Error::new(format!(
            "{missing} of {count} shards are missing: {names}; run them, and name their folders too"
        )));
    }
    Ok(parts)
}
