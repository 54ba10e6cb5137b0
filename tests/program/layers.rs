//! Imports run one way: down the layers, and in no cycle. Test code may import anything.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The folders of `src`, from the bottom up.
const LAYERS: [&str; 7] =
    ["ground", "problems", "methods", "estimator", "samplers", "runs", "fronts"];

/// For each module and one that it imports, a file that does so.
type Imports = BTreeMap<[String; 2], String>;

fn is_mark(token: &TokenTree, marks: &str) -> bool {
    matches!(token, TokenTree::Punct(own) if marks.contains(own.as_char()))
}

/// The paths that begin at the first token: one, or several in a `use` with braces.
fn paths(tokens: &[TokenTree]) -> Vec<Vec<String>> {
    match tokens {
        [TokenTree::Ident(name), a, b, rest @ ..] if is_mark(a, ":") && is_mark(b, ":") => {
            paths(rest).into_iter().map(|tail| [vec![name.to_string()], tail].concat()).collect()
        }
        [TokenTree::Ident(name), ..] => vec![vec![name.to_string()]],
        [TokenTree::Group(list), ..] => {
            let items: Vec<TokenTree> = list.stream().into_iter().collect();
            let items = items.split(|token| is_mark(token, ",")).filter(|item| !item.is_empty());
            items.flat_map(paths).collect()
        }
        _ => vec![Vec::new()],
    }
}

/// A layer and the module in it, as in `ground::math`.
fn name(path: &[String]) -> String {
    path[..path.len().min(2)].join("::")
}

fn read_module(source: &Path, module: &[String], imports: &mut Imports) {
    let stem = source.join(module.join("/"));
    let file =
        if stem.join("mod.rs").exists() { stem.join("mod.rs") } else { stem.with_extension("rs") };
    let text = std::fs::read_to_string(&file).expect("the module has a file");
    scan(text.parse().expect("it is Rust"), &file, source, module, imports);
}

/// It reads tokens and not syntax, so that it also sees the paths inside macros.
fn scan(code: TokenStream, file: &Path, source: &Path, module: &[String], imports: &mut Imports) {
    let tokens: Vec<TokenTree> = code.into_iter().collect();
    let ends_item = |token: &TokenTree| match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
        _ => is_mark(token, ";,"),
    };
    let mut rest = &tokens[..];
    while !rest.is_empty() {
        let mut length = 1;
        match rest {
            [TokenTree::Group(group), ..]
                if group.to_string().replace(' ', "") == "[cfg(test)]" =>
            {
                length = rest.iter().position(ends_item).map_or(rest.len(), |end| end + 1);
            }
            [TokenTree::Group(group), ..] => scan(group.stream(), file, source, module, imports),
            [TokenTree::Ident(word), TokenTree::Ident(child), body, ..] if word == "mod" => {
                let child = [module, &[child.to_string()]].concat();
                match body {
                    TokenTree::Group(body) => scan(body.stream(), file, source, &child, imports),
                    _ => read_module(source, &child, imports),
                }
                length = 3;
            }
            [TokenTree::Ident(word), next, ..]
                if (word == "crate" || word == "super") && is_mark(next, ":") =>
            {
                for path in paths(rest) {
                    let mut whole = module.to_vec();
                    for part in path {
                        match part.as_str() {
                            "crate" => whole.clear(),
                            "super" => drop(whole.pop()),
                            _ => whole.push(part),
                        }
                    }
                    if name(&whole) != name(module) {
                        imports.insert([name(module), name(&whole)], file.display().to_string());
                    }
                }
            }
            _ => {}
        }
        rest = &rest[length..];
    }
}

fn imports_in(source: &Path) -> Imports {
    let mut imports = Imports::new();
    for layer in LAYERS {
        read_module(source, &[layer.to_owned()], &mut imports);
    }
    imports
}

/// What `lib.rs` exports is above every layer.
fn height(module: &str) -> usize {
    let layer = module.split("::").next();
    LAYERS.iter().position(|&own| Some(own) == layer).unwrap_or(LAYERS.len())
}

/// The imports that run upwards, and those of the rest that lie on a cycle.
fn faults(imports: Imports) -> [Imports; 2] {
    let (upwards, mut cyclic): (Imports, Imports) =
        imports.into_iter().partition(|([from, to], _)| height(to) > height(from));
    loop {
        let [importers, imported] =
            [0, 1].map(|end| cyclic.keys().map(|pair| pair[end].clone()).collect::<BTreeSet<_>>());
        let count = cyclic.len();
        cyclic.retain(|[from, to], _| imported.contains(from) && importers.contains(to));
        if cyclic.len() == count {
            return [upwards, cyclic];
        }
    }
}

#[test]
fn imports_run_one_way() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let [upwards, cyclic] = faults(imports_in(&source));
    assert!(upwards.is_empty(), "these run upwards: {upwards:#?}");
    assert!(cyclic.is_empty(), "these form a cycle: {cyclic:#?}");

    for entry in std::fs::read_dir(source).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let is_entry_point = ["bin", "lib.rs", "main.rs"].contains(&&*name);
        assert!(
            is_entry_point || name.starts_with('.') || LAYERS.contains(&&*name),
            "{name} is in no layer"
        );
    }
}

#[test]
fn a_wrong_import_is_seen_however_it_is_written() {
    let upwards = |from: &str, to: &str| [vec![[from.to_owned(), to.to_owned()]], vec![]];
    let cycle = [["ground::a", "ground::b"], ["ground::b", "ground::a"]];
    for (code, expected) in [
        ("use crate::runs::preset::Preset;", upwards("ground::a", "runs::preset")),
        ("use crate::{ground::a::X, runs::{preset::Y}};", upwards("ground::a", "runs::preset")),
        ("fn f() { m!(super::super::fronts::cli::main()) }", upwards("ground::a", "fronts::cli")),
        ("#[cfg(test)] mod tests; use crate::Preset;", upwards("ground::a", "Preset")),
        ("use super::b::X;", [vec![], cycle.map(|pair| pair.map(String::from)).to_vec()]),
        ("#[cfg(test)] mod tests { use crate::Preset; } // crate::run", [vec![], vec![]]),
    ] {
        let source = tempfile::tempdir().unwrap();
        for layer in LAYERS {
            let ground = format!("mod a {{ {code}\n}} mod b {{ use super::a::Y; }}");
            let text = if layer == "ground" { &ground } else { "" };
            std::fs::write(source.path().join(layer).with_extension("rs"), text).unwrap();
        }
        let found =
            faults(imports_in(source.path())).map(|own| own.into_keys().collect::<Vec<_>>());
        assert_eq!(found, expected, "{code}");
    }
}
