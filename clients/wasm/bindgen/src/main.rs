//! Writes a module and its JavaScript into a folder: `labeld-bindgen MODULE FOLDER`.

use anyhow::{Result, bail};
use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<()> {
    let [module, folder] = &std::env::args_os().skip(1).collect::<Vec<_>>()[..] else {
        bail!("usage: labeld-bindgen MODULE FOLDER");
    };
    let mut bindgen = Bindgen::new();
    bindgen.input_path(module).out_name("labeld").web(true)?.typescript(true).omit_default_module_path(true);
    // The names of functions are a tenth of the module. Only a profiler needs them.
    bindgen.remove_name_section(std::env::var_os("KEEP_NAMES").is_none()).remove_producers_section(true);
    bindgen.generate(folder)
}
