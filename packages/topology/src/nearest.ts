/** Edits between two words, where swapping neighbours counts as one (optimal string alignment). */
function editDistance(a: string, b: string): number {
  const width = b.length + 1;
  const table = new Uint16Array((a.length + 1) * width);
  const at = (i: number, j: number): number => table[i * width + j] ?? 0;
  for (let i = 0; i <= a.length; i++) {
    for (let j = 0; j <= b.length; j++) {
      let edits = Math.max(i, j);
      if (i > 0 && j > 0) {
        edits = Math.min(
          at(i - 1, j) + 1,
          at(i, j - 1) + 1,
          at(i - 1, j - 1) + Number(a[i - 1] !== b[j - 1]),
        );
      }
      if (i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]) {
        edits = Math.min(edits, at(i - 2, j - 2) + 1);
      }
      table[i * width + j] = edits;
    }
  }
  return at(a.length, b.length);
}

const LONGEST_WORD = 80;
/** A word is a near miss if it needs one edit at most for so many letters. */
const LETTERS_AN_EDIT = 4;

/** What other tools call a key, and the keys that it may stand for here. */
const SYNONYMS: Readonly<Record<string, string>> = {
  instance: 'vni vnid vsid iid instanceid tenant',
  eids: 'prefix prefixes subnet subnets network networks',
  rlocs: 'locator locators vtep vteps underlay endpoint endpoints',
  planes: 'encap encapsulation encapsulations protocol protocols dataplanes',
  rco: 'remcsum remotechecksum remotechecksumoffload',
  key: 'secret password',
  sites: 'nodes hosts',
  between: 'endpoints ends sites nodes peers from to',
  delayMs: 'delay latency latencyms',
  loss: 'drop drops packetloss lossrate',
  corrupt: 'corruption',
  reorder: 'reordering',
  rate: 'bandwidth speed bitrate',
  via: 'boxes middleboxes through',
};

const bare = (word: string): string => word.slice(0, LONGEST_WORD).toLowerCase().replace(/[-_ ]/g, '');

/** The candidate that `word` is a misspelling of, if any, whatever the letter case and the hyphens. */
export function nearest(word: string, candidates: Iterable<string>): string | undefined {
  const typed = bare(word);
  let best: string | undefined;
  let bound = Math.max(1, Math.floor(typed.length / LETTERS_AN_EDIT));
  for (const candidate of candidates) {
    const distance = editDistance(typed, bare(candidate));
    if (distance <= bound) [best, bound] = [candidate, distance - 1];
  }
  return best;
}

/** The valid key that `word` is another name for. */
export function synonymOf(word: string, valid: readonly string[]): string | undefined {
  return valid.find((key) => SYNONYMS[key]?.split(' ').includes(bare(word)));
}

/** A user's word for a message: quoted, escaped and of bounded length. */
export function quote(word: string): string {
  return JSON.stringify(word.length > LONGEST_WORD ? `${word.slice(0, LONGEST_WORD)}…` : word);
}
