"""Current retrieval: from radial velocities in several views to surface current vectors.

Start with ``retrieval``, which takes out the motion of the waves and solves for the vectors.
``views`` reads the input. The wind is given to this package, which never sees a scene.
"""
