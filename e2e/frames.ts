import { serve } from '../test/net'

/** What a Safe allows its frame. */
const sandbox = 'allow-scripts allow-same-origin allow-popups allow-forms allow-downloads'

export const safeAddress = '0x5afe000000000000000000000000000000005afe'
const safeInfo = { safeAddress, chainId: 31337, threshold: 1, owners: [], isReadOnly: false }

/**
 * Opens a page that frames `url`, and answers the first question of the Safe's SDK. To a browser,
 * localhost is another site than the app's 127.0.0.1.
 */
export async function openInFrame(page, url, host = 'localhost') {
  const html = `<script>
    onmessage = ({ data: { id, method }, source, origin }) => {
      const data = ${JSON.stringify(safeInfo)}
      if (method === 'getSafeInfo') source.postMessage({ id, success: true, version: '9.1.0', data }, origin)
    }
  </script>
  <iframe src="${url}" sandbox="${sandbox}" width="1200" height="700"></iframe>`
  const { port } = await serve(
    () => new Response(html, { headers: { 'content-type': 'text/html' } }),
  )
  await page.goto(`http://${host}:${port}`)
  return page.frames()[1]
}

/** Why the browser would not show `url` in such a frame. */
export async function refusalToFrame(page, url, host) {
  const failed = page.waitForEvent('requestfailed', (request) => request.isNavigationRequest())
  await openInFrame(page, url, host)
  return (await failed).failure().errorText
}
