//! Paths into a config, such as `flow.video.source.rate`, for `--set`, `[sweep]` and the defaults.

use super::document::{ConfigNode, ConfigPlace, Value};
use super::links;
use crate::text::suggestion;

/// What a config means where it is silent. They are filled in, so that the manifest shows them.
const DEFAULTS: [(&str, &[(&str, &str)]); 6] = [
    (
        "",
        &[
            ("seed", "1"),
            ("replications", "1"),
            ("link", "{}"),
            ("output", "{}"),
            ("statistics", "{}"),
        ],
    ),
    ("link", &[("top_up", "false"), ("scheduler", "'gps'")]),
    ("flow", &[("weight", "1"), ("shape", "false")]),
    ("class", &[("weight", "1")]),
    ("statistics", &[("warmup", "0")]),
    (
        "output",
        &[
            ("trajectory", "1"),
            ("trajectory_rows", "1000000"),
            ("runs", "true"),
            ("packets", "false"),
            ("report", "true"),
        ],
    ),
];

/// The lists whose entries go by name.
const NAMED: [&str; 3] = ["flow", "class", "link"];
/// The tables whose keys are names, and so may hold dots.
const KEYED_BY_NAME: [&str; 4] = ["requests", "where", "weight", "multicast"];

/// No config has anything this deep.
const DEEPEST: usize = 16;

pub(super) fn fill_defaults(root: &mut ConfigNode) {
    for (section, defaults) in DEFAULTS {
        if section.is_empty() || root.get(section).is_some() {
            let defaults = defaults
                .iter()
                .map(|&(key, value)| (key, ConfigNode::parse_value(value, ConfigPlace::Nowhere)));
            if let Ok(node) = locate(root, section, ConfigPlace::Nowhere) {
                fill(node, &defaults.collect::<Vec<_>>());
            }
        }
    }
}

fn fill(node: &mut ConfigNode, defaults: &[(&str, ConfigNode)]) {
    match &mut node.value {
        Value::List(items) => items.iter_mut().for_each(|item| fill(item, defaults)),
        Value::Table(entries) => {
            for (key, default) in defaults {
                if entries.iter().all(|entry| entry.0 != *key) {
                    entries.push(((*key).to_owned(), default.clone()));
                }
            }
        }
        _ => {}
    }
}

/// The value at `path`. Keys that are missing are made, at `place`; whether they may be there is
/// for the config's reader to say.
pub(super) fn locate<'a>(
    root: &'a mut ConfigNode,
    path: &str,
    place: ConfigPlace,
) -> Result<&'a mut ConfigNode, String> {
    let mut node = root;
    let mut rest = path;
    let mut parent = "";
    for _ in 0..DEEPEST {
        if rest.is_empty() {
            return Ok(node);
        }
        let (mut key, mut after) = first_key(rest);
        if !matches!(node.value, Value::List(_) | Value::Table(_))
            && ["capacity", "source"].contains(&parent)
        {
            spell_out_process(node);
        }
        if parent == "link" && names(node).count() == 1 {
            // The only link need not be named in a path, and stays a table.
            let name = names(node)
                .find(|name| !name.is_empty())
                .unwrap_or(links::DEFAULT_NAME);
            if let Some(inner) = after_name(rest, name)
                .and_then(|inner| inner.strip_prefix('.'))
                .filter(|inner| links::KEYS.contains(&first_key(inner).0))
            {
                rest = inner;
                (key, after) = first_key(inner);
            }
            parent = "the link";
        }
        if key == "weight" && !after.is_empty() {
            spell_out_weight(node, place);
        }
        if node.get("name").is_some() && NAMED.contains(&parent) {
            *node = ConfigNode::new(Value::List(vec![node.clone()]), node.place);
        }
        if KEYED_BY_NAME.contains(&parent) {
            key = rest
                .strip_prefix('"')
                .and_then(|name| name.strip_suffix('"'))
                .unwrap_or(rest);
            after = "";
        }
        let named = (NAMED.contains(&parent) && matches!(node.value, Value::List(_)))
            .then(|| by_name(names(node), rest, parent));
        let named = named.transpose()?;
        node = match &mut node.value {
            Value::Table(entries) => {
                let index = entries
                    .iter()
                    .position(|entry| entry.0 == key)
                    .unwrap_or_else(|| {
                        entries.push((
                            key.to_owned(),
                            ConfigNode::new(Value::Table(Vec::new()), place),
                        ));
                        entries.len() - 1
                    });
                &mut entries[index].1
            }
            Value::List(items) => {
                let index;
                (index, after) = match (named, key.parse::<usize>(), items.len()) {
                    (Some(found), ..) => found,
                    (_, Ok(index), count) if index < count => (index, after),
                    (_, Err(_), 1) => (0, rest),
                    (.., count) => {
                        return Err(format!(
                            "`{parent}` is a list of {count}; name an entry from 0, as in \
                             {parent}.0"
                        ));
                    }
                };
                key = "the entry";
                &mut items[index]
            }
            _ => {
                return Err(format!(
                    "`{parent}` is a single value, and has no `{key}`; set `{parent}` itself"
                ));
            }
        };
        rest = after;
        parent = key;
    }
    Err("this path is too long to lead anywhere".to_owned())
}

/// Splits at the first dot, and reads `list[0]` as `list.0`.
fn first_key(path: &str) -> (&str, &str) {
    let (key, rest) = path.split_once(['.', '[', ']']).unwrap_or((path, ""));
    (
        key,
        if path[key.len()..].starts_with(']') {
            rest.strip_prefix('.').unwrap_or(rest)
        } else {
            rest
        },
    )
}

/// The names of the tables in a list, or of a lone table.
fn names(node: &ConfigNode) -> impl Iterator<Item = &str> + Clone {
    node.items()
        .iter()
        .map(|item| item.get("name").and_then(ConfigNode::as_text).unwrap_or(""))
}

/// What follows `name` at the start of `path`, where it may stand in quotes.
fn after_name<'a>(path: &'a str, name: &str) -> Option<&'a str> {
    let quoted = |quote: char| {
        path.strip_prefix(quote)?
            .strip_prefix(name)?
            .strip_prefix(quote)
    };
    path.strip_prefix(name)
        .or_else(|| quoted('"'))
        .or_else(|| quoted('\''))
}

/// Which of the `names` starts `path`, and the rest. Names may hold dots, so the longest wins.
fn by_name<'a, 'b>(
    names: impl Iterator<Item = &'b str> + Clone,
    path: &'a str,
    kind: &str,
) -> Result<(usize, &'a str), String> {
    let rests = names.clone().enumerate().filter_map(|(index, name)| {
        let rest = after_name(path, name)?;
        Some((
            index,
            if rest.is_empty() {
                rest
            } else {
                rest.strip_prefix('.')?
            },
        ))
    });
    let name = path
        .rsplit_once('.')
        .filter(|_| path.starts_with('.'))
        .unwrap_or(first_key(path))
        .0;
    rests
        .min_by_key(|(_, rest)| rest.len())
        .ok_or_else(|| format!("no {kind} is named {name:?}; {}", suggestion(name, names)))
}

/// Splits `PATH=VALUE` at the first `=` that is not part of a name in the config.
pub(super) fn split_setting<'a>(root: &ConfigNode, setting: &'a str) -> Option<(&'a str, &'a str)> {
    let known = NAMED
        .iter()
        .filter_map(|section| root.get(section))
        .flat_map(names)
        .filter(|name| name.contains('='));
    let mut from = 0;
    loop {
        let sign = from + setting[from..].find('=')?;
        let ends = known
            .clone()
            .flat_map(|name| setting.match_indices(name))
            .filter_map(|(start, name)| {
                let before = &setting[..start];
                let after = &setting[start + name.len()..];
                let whole = before.ends_with(['.', '"', '\'']) && after.contains('=');
                (whole && (start..start + name.len()).contains(&sign)).then_some(start + name.len())
            });
        match ends.max() {
            Some(end) => from = end,
            None => return Some((&setting[..sign], &setting[sign + 1..])),
        }
    }
}

/// The paths that `path` stands for: itself, or one for each entry if it has a `*` in place of a
/// name.
pub(super) fn expand(root: &ConfigNode, path: &str) -> Vec<String> {
    let starred = NAMED
        .iter()
        .find_map(|section| Some((section, path.strip_prefix(section)?.strip_prefix(".*.")?)));
    let Some((section, rest)) = starred else {
        return vec![path.to_owned()];
    };
    match root
        .get(section)
        .map(|list| names(list).collect::<Vec<_>>())
        .unwrap_or_default()
    {
        names if names.contains(&"*") => vec![path.to_owned()],
        names if names.len() > 1 || *section != "link" && names.len() == 1 => names
            .iter()
            .map(|name| format!("{section}.\"{name}\".{rest}"))
            .collect(),
        _ => vec![format!("{section}.{rest}")],
    }
}

/// Puts `value` wherever `path` leads.
pub(super) fn set(root: &mut ConfigNode, path: &str, value: &ConfigNode) -> Result<(), String> {
    let paths = expand(root, path);
    // Looking each of very many entries up by its name would take long.
    if let Some((section, rest)) = path.split_once(".*.").filter(|_| paths.len() > 1) {
        let mut entries = root
            .get_mut(section)
            .into_iter()
            .flat_map(ConfigNode::items_mut);
        return entries.try_for_each(|entry| {
            locate(entry, rest, value.place).map(|node| *node = value.clone())
        });
    }
    paths
        .iter()
        .try_for_each(|path| locate(root, path, value.place).map(|node| *node = value.clone()))
}

/// Turns a flow's one weight into a table with that weight for each link of its path.
fn spell_out_weight(flow: &mut ConfigNode, place: ConfigPlace) {
    let weight = flow
        .get("weight")
        .cloned()
        .unwrap_or(ConfigNode::new(Value::Integer(1), place));
    let links = flow.get("path").map(|path| {
        if let Value::List(links) = &path.value {
            links.clone()
        } else {
            vec![path.clone()]
        }
    });
    if let Some(links) = links.filter(|_| !matches!(weight.value, Value::Table(_))) {
        let entries = links
            .iter()
            .filter_map(|link| Some((link.as_text()?.to_owned(), weight.clone())));
        let table = ConfigNode::new(Value::Table(entries.collect()), place);
        _ = locate(flow, "weight", place).map(|node| *node = table);
    }
}

/// Turns a bare rate or kind into the table that it stands for.
fn spell_out_process(node: &mut ConfigNode) {
    let bare = node.clone();
    let place = node.place;
    let entries = if bare.is_keyword() {
        vec![("kind".to_owned(), bare)]
    } else {
        vec![
            (
                "kind".to_owned(),
                ConfigNode::new(Value::Text("constant".to_owned()), place),
            ),
            ("rate".to_owned(), bare),
        ]
    };
    node.value = Value::Table(entries);
}
