//! Places the nodes of a graph so that their distances on the page follow those along its edges.
//! This is stress majorization (Gansner, Koren and North).

const ROUNDS: usize = 200;
/// An edge between two nodes with other edges is longer, which leaves room for their leaves.
const TRUNK_LENGTH: f64 = 2.6;

/// Each of `count` nodes as [x, y], in lengths of an edge to a leaf. No edge is named twice.
pub(super) fn place(count: usize, edges: &[[usize; 2]]) -> Vec<[f64; 2]> {
    let distances = distances(count, edges);

    // 1. Start from each node's distances to four nodes that are far apart. A small offset parts
    //    the leaves of one node, whose distances are all the same.
    let farthest = |from: &[usize]| {
        let nearest = |node: usize| {
            from.iter()
                .map(|&other| distances[node][other])
                .fold(f64::INFINITY, f64::min)
        };
        (0..count)
            .max_by(|&a, &b| nearest(a).total_cmp(&nearest(b)))
            .unwrap_or(0)
    };
    let west = farthest(&[0]);
    let east = farthest(&[west]);
    let north = farthest(&[west, east]);
    let south = farthest(&[west, east, north]);
    let start = |(node, own): (usize, &Vec<f64>)| {
        let offset = |step: f64| (node as f64 * step).fract() - 0.5;
        [
            0.5 * (own[west] - own[east]) + offset(0.618),
            0.5 * (own[north] - own[south]) + offset(0.414),
        ]
    };
    let mut places: Vec<[f64; 2]> = distances.iter().enumerate().map(start).collect();

    // 2. Move each node to the mean of where the others would have it, the near ones counting most.
    //    No such move raises the stress.
    for node in (0..count)
        .cycle()
        .take(if count > 1 { ROUNDS * count } else { 0 })
    {
        let mut sum = [0.0; 2];
        let mut weights = 0.0;
        for other in (0..count).filter(|&other| other != node) {
            let wanted = distances[node][other];
            let apart = [0, 1].map(|axis| places[node][axis] - places[other][axis]);
            let stretch = wanted / (apart[0] * apart[0] + apart[1] * apart[1]).sqrt().max(1e-9);
            let weight = 1.0 / (wanted * wanted);
            sum = [0, 1]
                .map(|axis| sum[axis] + weight * (places[other][axis] + stretch * apart[axis]));
            weights += weight;
        }
        places[node] = sum.map(|sum| sum / weights);
    }
    places
}

/// Between all pairs, by Floyd and Warshall. Parts that no edge joins are a little farther apart
/// than any others.
fn distances(count: usize, edges: &[[usize; 2]]) -> Vec<Vec<f64>> {
    let mut degrees = vec![0; count];
    for &node in edges.as_flattened() {
        degrees[node] += 1;
    }
    let mut distances = vec![vec![f64::INFINITY; count]; count];
    for (node, row) in distances.iter_mut().enumerate() {
        row[node] = 0.0;
    }
    for &[a, b] in edges {
        let length = if degrees[a].min(degrees[b]) > 1 {
            TRUNK_LENGTH
        } else {
            1.0
        };
        distances[a][b] = length;
        distances[b][a] = length;
    }
    for via in 0..count {
        let onward = distances[via].clone();
        for row in &mut distances {
            let first = row[via];
            for (distance, rest) in row.iter_mut().zip(&onward) {
                *distance = distance.min(first + rest);
            }
        }
    }
    let finite = distances
        .iter()
        .flatten()
        .filter(|distance| distance.is_finite());
    let apart = finite.copied().fold(0.0, f64::max) + 1.0;
    for distance in distances.iter_mut().flatten() {
        *distance = distance.min(apart);
    }
    distances
}
