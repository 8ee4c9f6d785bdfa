// Calls the server. Addresses are relative, so they carry the token.

/** The server's rejection of a request. `status` is 0 if the server did not answer. */
export class ApiError extends Error {
  constructor(status, problems) {
    super(problems.map((problem) => problem.text).join("\n"));
    Object.assign(this, { status, problems });
  }

  get isOffline() {
    return this.status === 0 || this.status === 403;
  }
}

async function post(address, body) {
  let response, text;
  try {
    response = await fetch(address, { method: "POST", body });
    text = await response.text();
  } catch {
    throw new ApiError(0, [{ text: "The server does not answer. Start it again with: pbee app", path: [] }]);
  }
  if (!response.headers.get("content-type")?.includes("json"))
    throw new ApiError(response.status, [{ text, path: [] }]);
  const content = JSON.parse(text);
  if (!response.ok) throw new ApiError(response.status, content.problems);
  return content;
}

export function callApi(name, request = {}) {
  return post(`api/${name}`, JSON.stringify(request));
}

/** Copy `file` into `directory` of the project, and return the name that it got there. */
export async function uploadFile(directory, file) {
  return (await post(`api/upload?${new URLSearchParams({ directory, name: file.name })}`, file)).name;
}

export function getStudyAddress(path) {
  return `./?${new URLSearchParams({ study: path })}`;
}
