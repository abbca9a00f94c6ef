import { randomUUID } from 'node:crypto'
import { serve } from './net'

/** Cloudflare's siteverify, by its documented contract. */
export async function startSiteverify(secret) {
  const issued = new Map()
  const stand = {
    requests: [],
    /** Replies that come first, one for each request. */
    script: [],
    issue(fields) {
      const response = randomUUID()
      issued.set(response, { hostname: '127.0.0.1', action: 'rpc-pass', ...fields })
      return response
    },
  }
  const failure = (code) => Response.json({ success: false, 'error-codes': [code] })
  const server = await serve(async (request) => {
    const form = Object.fromEntries(await request.formData())
    stand.requests.push(form)
    if (stand.script.length > 0) return stand.script.shift()()
    if (form.secret !== secret) return failure('invalid-input-secret')
    const challenge = issued.get(form.response)
    if (!challenge) return failure('invalid-input-response')
    if (challenge.used) return failure('timeout-or-duplicate')
    challenge.used = true
    return Response.json({ success: true, 'error-codes': [], ...challenge })
  })
  const redirect = `const real = fetch; globalThis.fetch = (url, init) =>
    real(String(url).endsWith('/turnstile/v0/siteverify') ? '${server.url}' : url, init)`
  /** For a server, which then asks this in place of Cloudflare. */
  const nodeArgs = ['--import', `data:text/javascript,${encodeURIComponent(redirect)}`]

  /** Serves a page a widget that is one button. It gives `responses` first, and then good ones. */
  async function standInFor(page, responses = []) {
    await page.exposeFunction('solve', (action) => responses.shift() ?? stand.issue({ action }))
    await page.route('https://challenges.cloudflare.com/turnstile/v0/api.js*', (route) =>
      route.fulfill({
        contentType: 'text/javascript',
        body: `window.turnstile = { remove() {}, render(element, { sitekey, action, callback }) {
          const button = Object.assign(document.createElement('button'), { textContent: 'Verify ' + sitekey })
          button.onclick = () => solve(action).then(callback)
          element.append(button)
        } }`,
      }),
    )
  }
  return Object.assign(stand, server, { failure, nodeArgs, standInFor })
}
