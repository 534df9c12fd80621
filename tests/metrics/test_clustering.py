from tppx.metrics import adjusted_rand_index, purity


def test_purity_counts_each_clusters_majority():
    assert purity(list("aabbbc"), [0, 0, 0, 1, 1, 1]) == 4 / 6
    assert purity(list("aabbbc"), range(6)) == 1


def test_ari_ignores_the_names_of_clusters():
    assert adjusted_rand_index(list("aabb"), [5, 5, 2, 2]) == 1
    assert adjusted_rand_index(list("aabb"), [0, 1, 0, 1]) < 0
