// The SVG uses presentation attributes and no CSS, which word processors and PDF converters also understand.

type Attributes = Readonly<Record<string, string | number | undefined>>;

export const FONT_SIZE = 12;
export const LINE_HEIGHT = 16;
export const INK = { text: '#1a1a1a', faint: '#595959', grid: '#dedede' } as const;

/** Okabe and Ito's palette, which readers with any common colour blindness can tell apart. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000', '#999999'];

export const colourOf = (index: number): string => COLOURS[index % COLOURS.length] ?? INK.text;

/** There is no font here to measure with, so this errs on the wide side for a sans-serif one. */
export const widthOf = (words: string): number => words.length * FONT_SIZE * 0.6;

export const escaped = (words: string): string =>
  words.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);

export function element(name: string, attributes: Attributes, content?: string): string {
  const written = Object.entries(attributes)
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => ` ${key}="${typeof value === 'number' ? Number(value.toFixed(1)) : value}"`)
    .join('');
  return content === undefined ? `<${name}${written}/>\n` : `<${name}${written}>${content}</${name}>\n`;
}

export const text = (words: string, x: number, y: number, more: Attributes = {}): string =>
  element('text', { x, y, ...more }, escaped(words));

export const line = (x1: number, y1: number, x2: number, y2: number, stroke: string): string =>
  element('line', { x1, y1, x2, y2, stroke });

export const movedBy = (x: number, y: number, content: string): string =>
  element('g', { transform: `translate(${x} ${y})` }, `\n${content}`);
