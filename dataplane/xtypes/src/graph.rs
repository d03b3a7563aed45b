//! Strongly connected components (7.3.4.8).

/// The components of the graph in which node `n` points to `edges[n]`, each after all that it
/// points to. This is Tarjan's algorithm, with a stack of its own since chains may be long.
pub(crate) fn components(edges: &[Vec<usize>]) -> Vec<Vec<usize>> {
    const DONE: usize = usize::MAX;
    // The position at which a node joined `open`, and later the least that it reaches.
    let mut low: Vec<Option<usize>> = vec![None; edges.len()];
    let (mut open, mut found) = (Vec::new(), Vec::new());
    for root in 0..edges.len() {
        let mut path = Vec::new();
        let mut entering = low[root].is_none().then_some(root);
        loop {
            if let Some(node) = entering.take() {
                low[node] = Some(open.len());
                path.push((node, open.len(), 0));
                open.push(node);
            }
            let Some((node, position, edge)) = path.last_mut() else {
                break;
            };
            match edges[*node].get(*edge) {
                Some(&next) if low[next].is_none() => entering = Some(next),
                Some(&next) => {
                    low[*node] = low[*node].min(low[next]);
                    *edge += 1;
                }
                None => {
                    if low[*node] == Some(*position) {
                        let component = open.split_off(*position);
                        component.iter().for_each(|&node| low[node] = Some(DONE));
                        found.push(component);
                    }
                    path.pop();
                }
            }
        }
    }
    found
}

/// Whether the nodes of `component` reach themselves.
pub(crate) fn is_cycle(component: &[usize], edges: &[Vec<usize>]) -> bool {
    !matches!(component, [only] if !edges[*only].contains(only))
}
