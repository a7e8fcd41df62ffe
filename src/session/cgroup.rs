//! Finds the memory limit of the container or the systemd service that the process runs in.

use std::{fs::read_to_string, path::Path};

/// Version 1 writes a number near 2^63 for "no limit".
const UNLIMITED: u64 = 1 << 60;

/// The lowest limit of the process's control group and of those above it, in version 2 or 1. `root` is `/` except in tests.
pub(crate) fn memory_limit(root: &Path) -> Option<u64> {
    let mut limits = Vec::new();
    for line in read_to_string(root.join("proc/self/cgroup")).ok()?.lines() {
        let Some((controllers, group)) = line.split_once(':').and_then(|(_, rest)| rest.split_once(':')) else {
            continue;
        };
        let (mount, files) = match controllers {
            "" => ("sys/fs/cgroup", &["memory.max", "memory.high"][..]),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", &["memory.limit_in_bytes"][..])
            }
            _ => continue,
        };
        for folder in Path::new(group.trim_start_matches('/')).ancestors() {
            let limit =
                |file: &&str| read_to_string(root.join(mount).join(folder).join(file)).ok()?.trim().parse::<u64>().ok();
            limits.extend(files.iter().filter_map(limit));
        }
    }
    limits.into_iter().min().filter(|&limit| limit < UNLIMITED)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_among(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            std::fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(name), text).unwrap();
        }
        memory_limit(root.path())
    }

    #[test]
    fn the_lowest_limit_above_the_process_counts() {
        let service = [("proc/self/cgroup", "0::/a/b\n"), ("sys/fs/cgroup/a/b/memory.max", "max\n")];
        assert_eq!(limit_among(&service), None);
        assert_eq!(limit_among(&[service[0], service[1], ("sys/fs/cgroup/a/memory.max", "500\n")]), Some(500));
        let container = ("proc/self/cgroup", "5:cpu:/x\n4:memory:/docker/1\n");
        assert_eq!(limit_among(&[container, ("sys/fs/cgroup/memory/memory.limit_in_bytes", "700\n")]), Some(700));
        assert_eq!(
            limit_among(&[container, ("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712")]),
            None
        );
    }
}
