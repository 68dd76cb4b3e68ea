// The payload of a `None` is whatever a register held, such as something that malloc left there.

#[inline(never)]
fn lookup(k: u64) -> Option<u64> {
    if k > 1000 { Some(std::hint::black_box(k)) } else { None }
}

#[inline(never)]
fn row(k: u64) -> Vec<Option<u64>> {
    let mut v = Vec::with_capacity(4);
    v.push(lookup(k));
    v
}

fn main() {
    let n = std::env::args().count() as u64;
    println!("{}", (0..100).map(|i| row(n + i).iter().flatten().count()).sum::<usize>());
}
