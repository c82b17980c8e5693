//! Each module uses only those before it.

use std::fs;
use std::path::{Path, PathBuf};

const ORDER: [&str; 16] = [
    "error",
    "lists",
    "parallel",
    "runtime",
    "kernels",
    "data",
    "variance",
    "solver",
    "censoring",
    "risk_sets",
    "curves",
    "regression",
    "boosting",
    "prediction",
    "metrics",
    "causal",
];

fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// The modules that the paths from `root` lead to. `root{a::{b, c}, d}` leads to `a` and `d`.
fn modules_after<'a>(root: &str, code: &'a str) -> Vec<&'a str> {
    let mut starts = Vec::new();
    for path in code.split(root).skip(1) {
        starts.push(path);
        let mut depth = 0;
        for (at, character) in path.char_indices() {
            depth += i32::from(character == '{') - i32::from(character == '}');
            match (depth, character) {
                (0, _) => break,
                (1, '{' | ',') => starts.push(path[at + 1..].trim_start()),
                _ => {}
            }
        }
    }
    let names = starts
        .iter()
        .filter_map(|path| path.split(|c: char| !c.is_alphanumeric() && c != '_').next());
    let module_of = |name| match name {
        "Error" | "Result" => "error",
        "Runtime" => "runtime",
        module => module,
    };
    names.filter(|name| !name.is_empty()).map(module_of).collect()
}

#[test]
fn grouped_and_inline_paths_are_read() {
    let code = "use crate::{Result, a::{b, c},\n d}; crate::e::f(g, h); use crate::i::{j, k};";
    assert_eq!(modules_after("crate::", code), ["error", "a", "d", "e", "i"]);
}

#[test]
fn each_module_uses_only_those_before_it() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut seen = [false; ORDER.len()];
    for file in files_under(&source).iter().filter(|file| file.extension() == Some("rs".as_ref())) {
        let path = file.strip_prefix(&source).unwrap().with_extension("");
        let module = path.iter().next().unwrap().to_str().unwrap();
        if ["lib", "tests"].contains(&module) {
            continue;
        }
        let place = ORDER.iter().position(|&own| own == module).expect("a place in the order");
        seen[place] = true;

        let text = fs::read_to_string(file).unwrap();
        let lines = text.lines().take_while(|&line| line != "#[cfg(test)]");
        let code: Vec<&str> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
        let code = code.join("\n");
        let depth = path.iter().filter(|&part| part != "mod").count();
        for root in ["crate::", &"super::".repeat(depth)] {
            for used in modules_after(root, &code) {
                assert!(ORDER[..=place].contains(&used), "{} uses {used}", path.display());
            }
        }
    }
    assert_eq!(seen, [true; ORDER.len()]);
}
