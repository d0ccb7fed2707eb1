import { expect } from 'vitest';

/** Adds to a tab what it takes to work the view of one key by keyboard alone. */
export function withKeyboard(tab) {
  const { page } = tab;
  const focused = () =>
    page.evaluate(`(({ ariaLabel, labels, textContent }) =>
      ariaLabel ?? labels?.[0]?.firstChild.textContent ?? textContent)(document.activeElement)`);
  async function tabTo(name) {
    await page
      .locator('#key-view')
      .getByLabel(name)
      .or(page.getByRole('button', { name }))
      .first()
      .waitFor();
    for (let presses = 0; (await focused()) !== name; presses++) {
      expect(presses, `Tab reaches ${name}`).toBeLessThan(30);
      await page.keyboard.press('Tab');
    }
  }
  return {
    ...tab,
    focused,
    tabTo,
    open: (open, key) => tab.visit('keys', { open, key }),
    async choose(...names) {
      for (const name of names) await tabTo(name).then(() => page.keyboard.press('Enter'));
    },
    enter: (text) => page.keyboard.type(`${text}\n`),
    /** Runs `meanwhile` between the page's last look at a key and the arrival of its change. */
    beforeChange: (meanwhile) =>
      page.route('**/v1/batch', (route) => meanwhile().then(() => route.continue()), { times: 1 }),
    fitsWidth: () =>
      page.evaluate(`[...document.querySelectorAll('#key-view, #key-view > *')].every(
        (it) => it.scrollWidth <= it.clientWidth && it.getBoundingClientRect().right <= innerWidth)`),
  };
}
