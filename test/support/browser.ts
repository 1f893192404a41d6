import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { until } from './wait.ts';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];

/** Headless Chromium from PATH, which makes no requests of its own. */
export function launchBrowser() {
  const candidates = (process.env.PATH ?? '')
    .split(delimiter)
    .flatMap((folder) => NAMES.map((name) => join(folder, name)));
  const executablePath = candidates.find((path) => existsSync(path));
  if (executablePath === undefined) throw new Error('this test needs chromium on PATH');
  return chromium.launch({
    executablePath,
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
    ],
  });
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
  page.setDefaultTimeout(60_000);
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
    /** Waits until the element's text matches, and returns the match. */
    async shows(locator, pattern: RegExp) {
      let text = '';
      const probe = async () => {
        text = (await locator.allInnerTexts()).join(' ').replace(/\s+/g, ' ');
        return pattern.exec(text);
      };
      return until(probe).catch(() => {
        throw new Error(`expected ${pattern} in: ${text}`);
      });
    },
  };
}
