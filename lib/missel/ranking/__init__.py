"""Every column by itself: its regression on the outcome and the kept columns.

It runs on plain arrays, in three steps. `shared.learn_shared` takes what the features have in
common from a sample of them, `features.rank_block` tests one block, and `table.ranked` orders all.
"""
