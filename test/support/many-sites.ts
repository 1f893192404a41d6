/** A topology of sites s0, s1, ... that each have a /24. */
export function manySites(count: number) {
  const site = (index) => ({
    eids: [`10.${index >> 8}.${index & 255}.0/24`],
    rlocs: [`198.18.${index >> 8}.${index & 255}`],
    planes: ['gue', 'lisp'],
    rco: true,
  });
  return {
    sites: Object.fromEntries(Array.from({ length: count }, (_, index) => [`s${index}`, site(index)])),
  };
}
