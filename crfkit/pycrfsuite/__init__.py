"""python-crfsuite's interface, for code that calls it directly: `from crfkit import pycrfsuite`.

>>> from crfkit import pycrfsuite
>>> trainer = pycrfsuite.Trainer(verbose=False)
>>> trainer.append([{"word": "Ada"}, {"word": "spoke"}], ["B-PER", "O"])
>>> trainer.train("model.crfsuite")
>>> tagger = pycrfsuite.Tagger()
>>> with tagger.open("model.crfsuite"):
...     tagger.tag([{"word": "Ada"}])
['B-PER']
"""

from crfkit.pycrfsuite.items import ItemSequence
from crfkit.pycrfsuite.tagger import Tagger
from crfkit.pycrfsuite.trainer import BaseTrainer, CRFSuiteError, Trainer

CRFSUITE_VERSION = "0.12.2"  # The one whose files and defaults these classes share.
__all__ = ["CRFSUITE_VERSION", "BaseTrainer", "CRFSuiteError", "ItemSequence", "Tagger", "Trainer"]
