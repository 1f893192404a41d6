// The manual's pages, as something to check.

import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const CODE_BLOCK = /^```(.*)\n([\s\S]*?)^```$/gm;

export function pagesIn(root: string): string[] {
  const readmes = readdirSync(join(root, 'packages')).map((name) => `packages/${name}/README.md`);
  const docs = readdirSync(join(root, 'docs'), { recursive: true }).map((name) => `docs/${name}`);
  return ['README.md', ...docs, ...readmes].filter(
    (page) => page.endsWith('.md') && existsSync(join(root, page)),
  );
}

const proseOf = (file: string) => readFileSync(file, 'utf8').replace(CODE_BLOCK, '');

/** As GitHub makes them. */
function anchorsOf(file: string): string[] {
  const seen = {};
  return Array.from(proseOf(file).matchAll(/^#+ (.*)/gm), ([, title]) => {
    const anchor = title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
    seen[anchor] = (seen[anchor] ?? -1) + 1;
    return seen[anchor] === 0 ? anchor : `${anchor}-${seen[anchor]}`;
  });
}

/** The relative links that lead to no file, or to no heading in it. */
export function brokenLinks(root: string): string[] {
  return pagesIn(root).flatMap((page) => {
    const links = Array.from(
      proseOf(join(root, page)).matchAll(/\]\((?!\w+:)([^)]+)\)/g),
      ([, link]) => link,
    );
    const leadsNowhere = (link: string) => {
      const [path, anchor] = link.split('#');
      const file = path ? join(root, dirname(page), path) : join(root, page);
      return !existsSync(file) || (anchor !== undefined && !anchorsOf(file).includes(anchor));
    };
    return links.filter(leadsNowhere).map((link) => `${page}: ${link}`);
  });
}

/**
 * Output as a page shows it. `...` stands for the rest of a line, or alone for any lines, and times may differ.
 * In a block marked `varies`, so may every number.
 */
function patternOf(lines: string[], varies: boolean): RegExp {
  const number = varies ? /\b\d[\d,.]*\b/ : /\b\d[\d.]*(?= ms\b)/;
  const literal = (text: string) => text.replace(/[^\w ]/g, '\\$&').replace(/ +/g, ' +');
  const patternOfLine = (line: string) => {
    if (line === '...') return '(.*\\n)*';
    const parts = line.replace(/\.\.\.$/, '').split(number);
    return `${parts.map(literal).join('[\\d,.]+')}${line.endsWith('...') ? '.*' : ''}\\n`;
  };
  return new RegExp(`^${lines.map(patternOfLine).join('')}$`);
}

/** Each command of a page's `sh` blocks, and of its `console` blocks with what it is said to print. */
export function commandsOf(file: string): { command: string; prints?: RegExp }[] {
  return Array.from(readFileSync(file, 'utf8').matchAll(CODE_BLOCK)).flatMap(([, info, text]) => {
    if (info === 'sh') return text.match(/.+/g).map((line) => ({ command: line.replace(/ +# .*/, '') }));
    return text
      .split(/^\$ /m)
      .slice(1)
      .map((entry) => {
        const [command, ...lines] = entry.trimEnd().split('\n');
        return { command, prints: patternOf(lines, info.endsWith('varies')) };
      });
  });
}
