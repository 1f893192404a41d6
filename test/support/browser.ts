import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { until } from './wait.ts';

/** How long a test waits for the page. A shorter time makes a failure show sooner. */
export const PATIENCE_MS = Number(process.env.BROWSER_PATIENCE_MS ?? 60_000);

export function onPath(...names: string[]) {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const found = folders
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .find((path) => existsSync(path));
  if (found === undefined) throw new Error(`this test needs ${names[0]} on PATH`);
  return found;
}

/** Headless Chromium from PATH, which makes no requests of its own. */
export function launchBrowser() {
  return chromium.launch({
    executablePath: onPath('chromium', 'chromium-browser', 'google-chrome'),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
    ],
  });
}

/** Waits until the text that `read` gives matches, with its white space folded, and returns the match. */
export async function untilMatch(read: () => Promise<string[]>, pattern: RegExp) {
  let text = '';
  const probe = async () => {
    text = (await read()).join(' ').replace(/\s+/g, ' ');
    return pattern.exec(text);
  };
  return until(probe, '', PATIENCE_MS).catch(() => {
    throw new Error(`expected ${pattern} in: ${text}`);
  });
}

/** To be run in the page: drops files, each a name and its bytes. */
export function dropInPage(files) {
  const dataTransfer = new DataTransfer();
  for (const [name, bytes] of files) dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document
    .querySelector('main')
    .dispatchEvent(new DragEvent('drop', { dataTransfer, bubbles: true, cancelable: true }));
}

/**
 * A tab on the console at `url`. `faults` gathers what must never happen: a request to another origin, a
 * breach of the Content-Security-Policy, or an uncaught error.
 */
export async function openConsole(browser, url: string, options = {}) {
  const page = await browser.newPage({
    viewport: { width: 1440, height: 900 },
    reducedMotion: 'reduce',
    ...options,
  });
  const faults: string[] = [];
  page.setDefaultTimeout(PATIENCE_MS);
  page.on(
    'request',
    (request) => new URL(request.url()).origin !== new URL(url).origin && faults.push(request.url()),
  );
  page.on('pageerror', (error) => faults.push(String(error.stack)));
  page.on(
    'console',
    (message) => /Content Security Policy|Trusted/.test(message.text()) && faults.push(message.text()),
  );

  return {
    page,
    faults,
    visit: (route: string) => page.goto(`${url}/#/${route}`),
    region: (name: string) => page.getByRole('region', { name, exact: true }),
    click: (name: string) => page.getByRole('button', { name, exact: true }).click(),
    /** Follows a link to a file, and returns its bytes. */
    async download(name: string) {
      const [file] = await Promise.all([
        page.waitForEvent('download'),
        page.getByRole('link', { name }).click(),
      ]);
      return readFileSync(await file.path());
    },
    /** Drops files, given by name, on the page. */
    async drop(files: Record<string, Uint8Array>) {
      await page.locator('main').waitFor();
      await page.evaluate(
        dropInPage,
        Object.entries(files).map(([name, bytes]) => [name, [...bytes]]),
      );
    },
    /** Narrows the window to a phone's. Gives the text of whatever `content` is then cut off, and the page's excess. */
    async cutOffWhenNarrow(content: string) {
      await page.setViewportSize({ width: 380, height: 800 });
      await page.locator(content).first().waitFor();
      const cutOff = await page.locator(content).evaluateAll((elements) =>
        elements
          .filter((element) => {
            const { left, right } = element.getBoundingClientRect();
            return left < 0 || right > innerWidth || element.scrollWidth > element.clientWidth + 1;
          })
          .map(({ textContent }) => textContent),
      );
      const excess = await page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
      return excess > 0 ? [...cutOff, `${excess} pixels of the page`] : cutOff;
    },
    shows: (locator, pattern: RegExp) => untilMatch(() => locator.allInnerTexts(), pattern),
  };
}
