import { expect, startApp, test } from './fixtures'
import { refusalToFrame } from './frames'

test('by default, no site can show the app in a frame', async ({ browser }) => {
  const { app } = await startApp()
  // Outside the usual context, where a violation of the policy fails the test.
  const page = await browser.newPage()
  expect(await refusalToFrame(page, app.url)).toBe('net::ERR_BLOCKED_BY_RESPONSE')
  await page.close()
})
