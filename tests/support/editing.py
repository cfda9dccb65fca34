"""The editor's requests, made without a server or a page."""

from pydantic import TypeAdapter

from blockflow.editor.editing.edits import Edit
from blockflow.editor.editor_session import EditorSession, Viewpoint
from blockflow.editor.workspace import Workspace

EDITS = TypeAdapter(Edit)

LOOP = """\
# A PI loop.
dt: 0.1    # seconds
steps: 50
params: {gain: 2}

blocks:
  ref:   {type: Step, time: 1}
  ctrl:  {type: PID, kp: gain, ki: 1}    # tuned by hand
  plant: {type: Duffing, method: euler}
  cost:  {type: Cost}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref
  # the feedback
  - plant.y -> ctrl.y, cost.y, scope.y
  - ctrl -> plant.u, cost.u
"""


class Editor:
    def __init__(self, path, variant=None):
        self.path, self.at = path, Viewpoint(variant=variant)
        self.workspace = Workspace(path)
        self.session = EditorSession(self.workspace)

    @property
    def text(self):
        return self.workspace.root.text

    def view(self):
        self.workspace.look()
        return self.session.view(self.at)

    def edit(self, op, gesture=None, **values):
        return self.session.edit(self.at, EDITS.validate_python({"op": op, **values}), gesture)

    def set(self, path, text, gesture=None):
        return self.edit("set", gesture, path=path.split("."), text=str(text))

    def saved(self):
        self.workspace.save()
        return self.path
