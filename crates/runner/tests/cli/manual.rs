//! The manual and the README say what is so: their commands run, and their links lead somewhere.

use std::fs;
use std::path::{Path, PathBuf};

use crate::sandbox::{Sandbox, repository};

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    entries
        .flat_map(|path| {
            if path.is_dir() {
                files_in(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}

fn pages() -> Vec<PathBuf> {
    let mut pages = files_in(&repository("docs"));
    pages.retain(|path| path.extension().is_some_and(|end| end == "md"));
    pages.extend(["README.md", "CHANGELOG.md"].map(repository));
    pages
}

/// Each block of code as (its first line, its text).
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    let blocks = page.split("```").skip(1).step_by(2);
    blocks.map(|block| block.split_once('\n').unwrap())
}

/// Follows a page beside a copy of configs/, and tells what went wrong.
///
/// A block whose first line is `# NAME.toml` is saved. Each line of `sh` that starts with `fluidgps`
/// is run, and must exit with 0 unless it ends in `# exits with N`. A `text` block right after
/// commands must be part of what the last one printed.
fn follow(page: &str) -> Result<usize, String> {
    let sandbox = Sandbox::new("");
    let root = repository("");
    for file in files_in(&root.join("configs")) {
        sandbox.write(
            file.strip_prefix(&root).unwrap().to_str().unwrap(),
            fs::read(&file).unwrap(),
        );
    }
    let mut printed: Option<String> = None;
    let mut commands = 0;
    for (kind, text) in blocks(page) {
        let name = text.lines().next().and_then(|line| line.strip_prefix("# "));
        if let Some(name) = name.filter(|name| kind == "toml" && name.ends_with(".toml")) {
            sandbox.write(name, text);
        }
        if let Some(printed) = printed
            .take()
            .filter(|printed| kind == "text" && !printed.contains(text))
        {
            return Err(format!(
                "the page shows\n{text}but this was printed:\n{printed}"
            ));
        }
        for line in text
            .lines()
            .filter(|line| kind == "sh" && line.starts_with("fluidgps "))
        {
            let code = line
                .split_once("# exits with ")
                .map_or(0, |(_, code)| code.parse().unwrap());
            let ran = sandbox.shell(line);
            if ran.code != Some(code) {
                return Err(format!(
                    "{line} exits with {:?}:\n{}{}",
                    ran.code, ran.stdout, ran.stderr
                ));
            }
            printed = Some(ran.stdout);
            commands += 1;
        }
    }
    Ok(commands)
}

#[test]
fn every_command_runs_and_prints_what_its_page_shows() {
    let mut commands = 0;
    let mut faults = String::new();
    for path in pages() {
        match follow(&fs::read_to_string(&path).unwrap()) {
            Ok(count) => commands += count,
            Err(fault) => faults += &format!("{}: {fault}\n", path.display()),
        }
    }
    assert!(
        faults.is_empty() && commands >= 30,
        "{commands} commands ran\n{faults}"
    );
    assert!(follow("```sh\nfluidgps run absent.toml\n```").is_err());
    assert!(follow("```sh\nfluidgps --version\n```\n```text\nother\n```").is_err());
}

/// As GitHub names them.
fn anchors(page: &str) -> Vec<String> {
    let titles = page.lines().filter(|line| line.starts_with('#'));
    let anchor = |title: &str| {
        let words = title
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    titles.map(anchor).collect()
}

fn broken_links(path: &Path, page: &str) -> Vec<String> {
    let prose: String = page.split("```").step_by(2).collect();
    let links = prose
        .split("](")
        .skip(1)
        .filter_map(|rest| rest.split(')').next());
    let is_broken = |link: &&str| {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() {
            path.to_owned()
        } else {
            path.with_file_name(file)
        };
        let has_anchor = || {
            anchors(&fs::read_to_string(&target).unwrap())
                .iter()
                .any(|known| known == anchor)
        };
        !(link.starts_with("https://") || target.exists() && (anchor.is_empty() || has_anchor()))
    };
    links
        .filter(is_broken)
        .map(|link| format!("{}: {link}", path.display()))
        .collect()
}

#[test]
fn every_link_leads_somewhere() {
    let broken = pages()
        .into_iter()
        .flat_map(|path| broken_links(&path, &fs::read_to_string(&path).unwrap()));
    assert_eq!(broken.collect::<Vec<_>>(), [""; 0]);
    let wrong = "[a](absent.md) [b](#absent) [c](docs)";
    assert_eq!(broken_links(&repository("README.md"), wrong).len(), 2);
}
