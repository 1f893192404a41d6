// What the console objects to, taken out of the API's own way of saying it.

import type { ProblemDocument } from './types.ts';

export type Problem = Pick<ProblemDocument, 'status' | 'detail' | 'field'> & {
  readonly errors?: readonly { readonly field: string; readonly message: string }[];
};

export interface Fault {
  /** The `name` of the control that it concerns, if any. */
  readonly field?: string | undefined;
  /** The site whose settings it concerns, if any. */
  readonly site?: string | undefined;
  readonly message: string;
}

/** As in `sites.west.`, `sites["north pole"].` or `links[3].`. */
const OWNER = /^(?:sites(?:\.([\w-]+)|\[("(?:[^"\\]|\\.)*")\])|links\[\d+\])\.?/;
/** The API ends a refusal with a right value in JSON or as a query, which is of no use in a form. */
const EXAMPLE = /, as in ("\w+": |\w+=).*$/;

function faultAt(path: string, text: string): Fault {
  const [owner = '', plain, quoted] = OWNER.exec(path) ?? [];
  const site: string | undefined = quoted === undefined ? plain : JSON.parse(quoted);
  const key = path.slice(owner.length).replace(/\[.*/, '');
  const message = text.startsWith(`${path}: `) ? text.slice(path.length + 2) : text;
  return { field: key || (site && 'name'), site, message: message.replace(EXAMPLE, '') };
}

export function faultsOf({ field = '', detail, errors }: Problem): Fault[] {
  const each = errors ?? [{ field, message: detail }];
  return each.map((error) => faultAt(error.field, error.message));
}

/** A key that is no plain word of the sentence: one in camel case, one with a dot, or one of a few others. */
const KEY = /\b([a-z]+\.[a-z]\w*|[a-z][a-z\d]*[A-Z]\w*|corrupt|reorder|duplicate|eids|rlocs|rco)\b/g;

/** A label without its unit: "Delay, ms" is "Delay". */
const bare = (label: string): string => label.replace(/,.*/, '');

/** `message` as a sentence, with the form's labels in place of keys such as `delayMs`. */
export function inPlainWords(
  message: string,
  labelOf: (key: string) => string | undefined = () => undefined,
): string {
  const text = message.replaceAll('`', '').replace(KEY, (key) => {
    const label = labelOf(key);
    return label === undefined ? key : `“${bare(label)}”`;
  });
  // A name or an address at the start keeps its case.
  return text.replace(/^[a-z](?=[a-z]*[ ,])/, (letter) => letter.toUpperCase()).replace(/(?<![.?])$/, '.');
}
