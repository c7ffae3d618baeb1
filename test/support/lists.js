/** The `count` whole numbers from 0 up. */
export const range = (count) => Array.from({ length: count }, (_, index) => index);

/** The whole numbers from `first` to `last`. */
export const fromTo = (first, last) => range(last - first + 1).map((index) => first + index);
