static inline long item_for(const long *items, long first, long year) {
    return items[year - first];
}
